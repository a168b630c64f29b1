package tape

import (
	"errors"
	"io"
	"slices"

	"github.com/keyplex/keyplex/protocol/codes"
)

var errClosed = errors.New("the tape file is closed")

// Writer writes one file. Until it is closed, the volume maps as [Volume.Cut].
type Writer struct {
	chunks  *chunker
	file    File
	scratch []byte
}

// NewWriter begins a file. What it writes to out belongs in the image from
// [Position.Offset] on. It writes nothing before it returns.
func NewWriter(out io.Writer, at Position, kind Kind, h Header) (*Writer, error) {
	if err := h.check(); err != nil {
		return nil, err
	}
	chunks, err := newChunker(kind)
	if err != nil {
		return nil, err
	}
	w := &Writer{
		chunks: chunks,
		file:   File{Header: h, Sequence: at.sequence + 1, FirstVolume: at.firstVolume},
	}
	if err := w.beginVolume(out, at); err != nil {
		return nil, err
	}
	return w, nil
}

func (w *Writer) beginVolume(out io.Writer, at Position) error {
	if err := w.chunks.begin(out, at); err != nil {
		w.chunks.err = err
		return err
	}
	w.file.VolumeSequence++
	w.file.Blocks = 0
	w.chunks.group(w.file.labels("HDR", "UHL")...)
	return nil
}

func (w *Writer) endVolume(trailer string) error {
	w.chunks.mark()
	w.chunks.group(w.file.labels(trailer, "UTL")...)
	w.chunks.mark()
	return w.chunks.flush()
}

// Buffer returns n bytes in which to build or encrypt the next block. If they,
// or the first of them, go to [Writer.WriteBlock] next, it need not copy them.
func (w *Writer) Buffer(n int) []byte {
	if n <= maxChunk {
		return w.chunks.room(n)
	}
	w.scratch = slices.Grow(w.scratch[:0], n)
	return w.scratch[:n]
}

// WriteBlock adds a block. It may be longer than [Header.BlockSize], which
// leaves out what encryption adds.
func (w *Writer) WriteBlock(block []byte) error {
	if len(block) == 0 || len(block) > MaxBlock {
		return codes.Invalid.Because("a tape block has 1 to %d bytes, not %d", MaxBlock, len(block))
	}
	var method byte
	if w.chunks.zlib != nil && w.file.Cell == nil && !w.file.Compressed {
		if packed := w.chunks.compress(block); len(packed) < len(block) {
			block, method = packed, withZlib
		}
	}
	w.chunks.block(block, method)
	w.file.Blocks++
	return w.chunks.err
}

// Size returns the length of the current image, with what is still buffered.
func (w *Writer) Size() int64 { return w.chunks.offset }

// Sequence returns the file's [File.Sequence].
func (w *Writer) Sequence() int { return w.file.Sequence }

// NextVolume finishes the current image and continues the file on a volume
// that holds no files.
func (w *Writer) NextVolume(out io.Writer, at Position) error {
	if at.files > 0 {
		return codes.Invalid.Because("a file cannot continue on tape %q, which holds others", at.serial).Try("give a new volume")
	}
	if w.file.VolumeSequence == maxSequence {
		return codes.Invalid.Because("a file has at most %d volumes", maxSequence).Try("use larger volumes")
	}
	if err := w.endVolume("EOV"); err != nil {
		return err
	}
	return w.beginVolume(out, at)
}

// Close finishes the file and the volume. It does not sync or close the image.
func (w *Writer) Close() error {
	err := w.endVolume("EOF")
	if err == nil {
		w.chunks.err = errClosed
	}
	return err
}
