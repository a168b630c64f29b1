// Package blocklist is the call by which an agent has a node encrypt or
// decrypt a list of blocks. It is a plain HTTP POST beside the RPCs, so that
// bulk data is never copied into a message.
//
//	request  0  96  the data set's encryption cell
//	        96   4  count of blocks, big-endian
//	       100      for each block, its 8-byte prefix and 4-byte length
//	                the blocks, joined
//
// The reply is the resulting blocks, joined; or with status 422, a refusal in
// JSON with the fields code, cause and remedy. Each call is authorized by itself
// and leaves no state, so any node can take the next one.
package blocklist

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"slices"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/encrypta"
	"github.com/keyplex/keyplex/protocol/layout"
	"github.com/keyplex/keyplex/protocol/track"
)

// Operation is what to do with a list, and the path of the call that does it.
type Operation string

// The operations.
const (
	Encrypt Operation = "/keyplex.v1.Blocks/Encrypt"
	Decrypt Operation = "/keyplex.v1.Blocks/Decrypt"
)

// ContentType is the media type of requests and replies.
const ContentType = "application/octet-stream"

// Limits of one list.
const (
	MaxBlocks = 1 << 14
	MaxBytes  = 1 << 20
)

const entrySize = track.PrefixSize + 4

// AppendHead appends the start of a request. An entry for each block follows it.
func AppendHead(b []byte, cell encrypta.Cell, count int) []byte {
	return binary.BigEndian.AppendUint32(append(b, cell.Bytes()...), uint32(count))
}

// AppendEntry appends the description of one block.
func AppendEntry(b []byte, prefix track.Prefix, length int) []byte {
	return binary.BigEndian.AppendUint32(append(b, prefix[:]...), uint32(length))
}

// Index is the part of a request that precedes the blocks. It can be reused.
type Index struct {
	Cell encrypta.Cell
	// Bytes is the length of the blocks together.
	Bytes   int
	entries []byte
}

// Len returns the count of blocks.
func (x *Index) Len() int { return len(x.entries) / entrySize }

// Entry describes block i.
func (x *Index) Entry(i int) (prefix track.Prefix, length int) {
	e := x.entries[i*entrySize:]
	return track.Prefix(e), int(binary.BigEndian.Uint32(e[track.PrefixSize:]))
}

// Read fills the index from the start of a request, and checks the limits.
func (x *Index) Read(r io.Reader) error {
	var head [encrypta.Size + 4]byte
	if err := ReadFull(r, head[:]); err != nil {
		return err
	}
	cell, err := encrypta.Parse(head[:encrypta.Size])
	if err != nil {
		return err
	}
	count := binary.BigEndian.Uint32(head[encrypta.Size:])
	if count < 1 || count > MaxBlocks {
		return codes.Invalid.Because("the list has %d blocks", count).Try("send 1 to %d", MaxBlocks)
	}
	size := int(count) * entrySize
	*x = Index{Cell: cell, entries: slices.Grow(x.entries[:0], size)[:size]}
	if err := ReadFull(r, x.entries); err != nil {
		return err
	}
	for i := range x.Len() {
		_, length := x.Entry(i)
		if length < layout.MinBlock {
			return codes.Invalid.Because("block %d of the list has %d bytes", i+1, length).Try("send at least %d", layout.MinBlock)
		}
		if length > MaxBytes-x.Bytes {
			return codes.Invalid.Because("the list has over %d bytes", MaxBytes).Try("split it")
		}
		x.Bytes += length
	}
	return nil
}

// ReadFull fills b from a request, or says that the request is cut short.
func ReadFull(r io.Reader, b []byte) error {
	if _, err := io.ReadFull(r, b); err != nil {
		return codes.Unavailable.Because("the list of blocks is cut short: %v", err).Try("send it again")
	}
	return nil
}

// ReadRefusal returns the error in a reply whose status is not 200.
func ReadRefusal(r io.Reader) error {
	const mostBytes = 64 << 10
	var refusal codes.Error
	if json.NewDecoder(io.LimitReader(r, mostBytes)).Decode(&refusal) != nil || refusal.Code == "" {
		return errors.New("the reply is neither blocks nor a refusal")
	}
	return &refusal
}
