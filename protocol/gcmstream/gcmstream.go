// Package gcmstream is the format of a stream of any length under AES-GCM. One
// GCM message cannot be trusted before its end, so a stream is many:
//
//	header:  "KPLXGCM" || version (1) || base (12, random)
//	segment: AES-GCM ciphertext || tag (16), together 256 KiB
//
// The last segment, and only it, is shorter, perhaps a bare tag. The nonce of
// segment i is the base, with 2i added by XOR to its last eight bytes, or 2i+1
// for the last. The header is every segment's associated data. So no segment
// can be altered, moved, dropped or taken from another stream unnoticed.
package gcmstream

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"

	"github.com/keyplex/keyplex/protocol/codes"
)

const (
	magic   = "KPLXGCM"
	version = 1

	nonceSize = 12
)

// Lengths in bytes.
const (
	HeaderSize  = len(magic) + 1 + nonceSize
	SegmentSize = 256<<10 - TagSize // of clear data
	TagSize     = 16
)

// Header opens a stream.
type Header [HeaderSize]byte

// NewHeader returns the header of a new stream.
func NewHeader() (h Header) {
	h[copy(h[:], magic)] = version
	rand.Read(h[HeaderSize-nonceSize:])
	return h
}

// ParseHeader reads the start of a stream.
func ParseHeader(b []byte) (Header, error) {
	switch {
	case len(b) < HeaderSize || !bytes.HasPrefix(b, []byte(magic)):
		return Header{}, codes.Invalid.Because("the input is not a stream that Keyplex encrypted").Try("for other ciphertext, name its mode and IV")
	case b[len(magic)] != version:
		return Header{}, codes.Invalid.Because("the stream is of version %d", b[len(magic)]).Try("use a newer Keyplex")
	}
	return Header(b), nil
}

// Nonce returns the nonce of a segment, counted from zero.
func (h Header) Nonce(index uint64, last bool) []byte {
	position := index << 1
	if last {
		position |= 1
	}
	nonce := h[HeaderSize-nonceSize:] // of the receiver's copy
	tail := nonce[nonceSize-8:]
	binary.BigEndian.PutUint64(tail, binary.BigEndian.Uint64(tail)^position)
	return nonce
}
