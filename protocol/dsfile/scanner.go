package dsfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/keyplex/keyplex/protocol/layout"
)

// ErrShortBuffer asks for more of the file, from the scanner's offset.
var ErrShortBuffer = errors.New("dsfile: the buffer ends inside a frame")

// Scanner checks the frames of a file in order.
type Scanner struct {
	position
	layout layout.Layout
}

// NewScanner returns a Scanner for the file that starts with h.
func NewScanner(h Header) *Scanner { return &Scanner{start(h), h.Layout} }

// Next returns the frame at the front of buf, which holds the file from the
// scanner's offset; atEnd says that it holds all the rest. After a sound
// trailer it returns [io.EOF]. Any error but that and [ErrShortBuffer] is
// damage, and names the block.
func (s *Scanner) Next(buf []byte, atEnd bool) (Frame, error) {
	if len(buf) < frameOverhead {
		return nil, s.short(atEnd)
	}
	mark := binary.BigEndian.Uint32(buf[4:])
	if mark == trailerMark {
		return nil, s.end(buf, atEnd)
	}
	length := int(mark)
	if length <= 0 || length > s.layout.BlockSize {
		return nil, s.damage("claims a length of %d", mark)
	}
	if len(buf) < FrameSize(length) {
		return nil, s.short(atEnd)
	}
	frame := Frame(buf[:FrameSize(length)])
	if binary.BigEndian.Uint32(frame) != s.checksum(frame) {
		return nil, s.damage("fails its checksum")
	}
	if got, want := frame.Prefix(), s.cursor.Next(len(frame.Ciphertext())); got != want {
		return nil, s.damage("is out of place: its prefix says track %d record %d, not track %d record %d",
			got.Track(), got.Record(), want.Track(), want.Record())
	}
	s.advance(length)
	return frame, nil
}

func (s *Scanner) end(buf []byte, atEnd bool) error {
	switch {
	case len(buf) <= trailerSize && !atEnd:
		return ErrShortBuffer
	case len(buf) < trailerSize:
		return fmt.Errorf("the file is cut inside its trailer, after block %d", s.totals.Blocks)
	case !bytes.Equal(buf[:trailerSize], s.trailer()):
		return fmt.Errorf("the trailer after block %d does not match the blocks", s.totals.Blocks)
	case len(buf) > trailerSize:
		return fmt.Errorf("bytes follow the trailer, after block %d", s.totals.Blocks)
	}
	return io.EOF
}

func (s *Scanner) short(atEnd bool) error {
	if atEnd {
		return s.damage("is cut off by the end of the file")
	}
	return ErrShortBuffer
}

func (s *Scanner) damage(format string, args ...any) error {
	return fmt.Errorf("block %d, at byte %d, %s", s.totals.Blocks+1, s.offset, fmt.Sprintf(format, args...))
}
