package dsfile

import (
	"encoding/binary"
	"hash/crc32"

	"github.com/keyplex/keyplex/protocol/layout"
	"github.com/keyplex/keyplex/protocol/track"
)

const (
	frameOverhead = 8 + track.PrefixSize
	trailerMark   = 0xFFFFFFFF
	trailerSize   = 24
)

// FrameSize returns the room that a block of the given length takes in a file.
func FrameSize(length int) int { return frameOverhead + max(length, layout.MinBlock) }

// Frame is the bytes of one block in a file.
type Frame []byte

// Length returns the length of the block, without padding.
func (f Frame) Length() int { return int(binary.BigEndian.Uint32(f[4:])) }

// Prefix returns the block's prefix.
func (f Frame) Prefix() track.Prefix { return track.Prefix(f[8:frameOverhead]) }

// Ciphertext returns the part of the frame that holds the block.
func (f Frame) Ciphertext() []byte { return f[frameOverhead:] }

// Totals is the size of a data set.
type Totals struct {
	Blocks int64
	// Bytes is the length of the clear data.
	Bytes int64
}

// A position is how far a file has been written or read.
type position struct {
	seed   uint32
	cursor track.Cursor
	totals Totals
	offset int64
}

func start(h Header) position {
	return position{seed: binary.BigEndian.Uint32(h.Bytes()[HeaderSize-4:]), offset: HeaderSize}
}

// Offset returns where the next frame stands in the file.
func (p *position) Offset() int64 { return p.offset }

// Totals returns the size of the blocks so far.
func (p *position) Totals() Totals { return p.totals }

func (p *position) advance(length int) {
	p.totals.Blocks++
	p.totals.Bytes += int64(length)
	p.offset += int64(FrameSize(length))
}

func (p *position) checksum(frame []byte) uint32 {
	return crc32.Update(p.seed, castagnoli, frame[4:])
}

// Framer lays out the frames of a new file.
type Framer struct{ position }

// NewFramer returns a Framer for the file that starts with h.
func NewFramer(h Header) *Framer { return &Framer{start(h)} }

// Next starts the next block's frame at the front of buf. The caller fills in
// its ciphertext and then seals it.
func (f *Framer) Next(buf []byte, length int) Frame {
	frame := Frame(buf[:FrameSize(length)])
	binary.BigEndian.PutUint32(frame[4:], uint32(length))
	*(*track.Prefix)(frame[8:]) = f.cursor.Next(len(frame.Ciphertext()))
	f.advance(length)
	return frame
}

// Seal sets a frame's checksum. It may run beside any other call.
func (f *Framer) Seal(frame Frame) { binary.BigEndian.PutUint32(frame, f.checksum(frame)) }

// Trailer returns the bytes that end the file.
func (f *Framer) Trailer() []byte { return f.trailer() }

func (p *position) trailer() []byte {
	b := binary.BigEndian.AppendUint32(make([]byte, 4, trailerSize), trailerMark)
	b = binary.BigEndian.AppendUint64(b, uint64(p.totals.Blocks))
	b = binary.BigEndian.AppendUint64(b, uint64(p.totals.Bytes))
	binary.BigEndian.PutUint32(b, p.checksum(b))
	return b
}
