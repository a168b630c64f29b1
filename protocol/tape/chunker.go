package tape

import (
	"bytes"
	"encoding/binary"
	"io"

	"github.com/klauspost/compress/zlib"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/names"
)

const writeBufferBytes = 512 << 10

// A chunker gathers chunks into large writes. Its first error stays.
type chunker struct {
	place
	out    io.Writer
	buffer []byte
	zlib   *zlib.Writer // nil for AWS
	packed bytes.Buffer
	err    error
}

func newChunker(kind Kind) (*chunker, error) {
	c := &chunker{buffer: make([]byte, 0, writeBufferBytes)}
	switch kind {
	case AWS:
	case HET:
		c.zlib = zlib.NewWriter(&c.packed)
	default:
		return nil, codes.Invalid.Because("%.8q is not a kind of tape image", kind).Try("use %s or %s", AWS, HET)
	}
	return c, nil
}

// begin turns to an image, and labels it if it is new.
func (c *chunker) begin(out io.Writer, at Position) error {
	c.out, c.place = out, at.place
	if at.offset > 0 {
		return nil
	}
	serial, err := names.ParseVolume(string(at.serial))
	if err == nil {
		c.label(volumeLabel(serial))
	}
	return err
}

func (c *chunker) flush() error {
	if c.err == nil && len(c.buffer) > 0 {
		_, c.err = c.out.Write(c.buffer)
	}
	c.buffer = c.buffer[:0]
	return c.err
}

// room returns the space that the data of the next chunk will take.
func (c *chunker) room(n int) []byte {
	if len(c.buffer)+chunkHeaderSize+n > cap(c.buffer) {
		_ = c.flush() // the error stays
	}
	start := len(c.buffer) + chunkHeaderSize
	return c.buffer[start : start+n : start+n]
}

func (c *chunker) chunk(data []byte, flags byte) {
	if room := c.room(len(data)); len(data) > 0 && &room[0] != &data[0] {
		copy(room, data)
	}
	b := binary.LittleEndian.AppendUint16(c.buffer, uint16(len(data)))
	b = append(binary.LittleEndian.AppendUint16(b, c.previous), flags, 0)
	c.buffer = b[:len(b)+len(data)]
	c.place = place{c.offset + chunkHeaderSize + int64(len(data)), uint16(len(data))}
}

func (c *chunker) mark() { c.chunk(nil, isMark) }

func (c *chunker) block(stored []byte, method byte) {
	flags := startsBlock | method
	for ; len(stored) > maxChunk; stored, flags = stored[maxChunk:], method {
		c.chunk(stored[:maxChunk], flags)
	}
	c.chunk(stored, flags|endsBlock)
}

func (c *chunker) compress(block []byte) []byte {
	c.packed.Reset()
	c.zlib.Reset(&c.packed)
	_, _ = c.zlib.Write(block) // a bytes.Buffer does not fail
	_ = c.zlib.Close()
	return c.packed.Bytes()
}

// label compresses on HET even if nothing is gained, so that the kind shows in
// an image whose data is all ciphertext.
func (c *chunker) label(l *label) {
	if c.zlib == nil {
		c.block(l[:], 0)
		return
	}
	c.block(c.compress(l[:]), withZlib)
}

func (c *chunker) group(labels ...*label) {
	for _, l := range labels {
		c.label(l)
	}
	c.mark()
}
