package reel

import (
	"slices"

	"github.com/keyplex/keyplex/protocol/layout"
)

// Write adds bytes to a file of undefined records that is on one volume.
func (w *Writer) Write(p []byte) (n int, _ error) {
	for block := range slices.Chunk(p, layout.MaxBlock) {
		if err := w.tape.WriteBlock(block); err != nil {
			return n, err
		}
		n += len(block)
	}
	return n, nil
}

// Number returns the file's position on its first volume.
func (w *Writer) Number() int { return w.mounted[0].at.Number() }

// Read returns the blocks as they are stored, joined.
func (f *File) Read(p []byte) (int, error) {
	blocks, err := f.Peek()
	if err != nil {
		return 0, err
	}
	n := copy(p, blocks[0].Data)
	if blocks[0].Data = blocks[0].Data[n:]; len(blocks[0].Data) == 0 {
		f.Skip(1)
	}
	return n, nil
}
