// Package volume is the agent's side of a data set: its file, and the pipeline
// between that file and the program.
//
// Data moves in batches of blocks. While the program fills or drains one, others
// are being encrypted, sent and written.
package volume

import (
	"context"
	"os"
	"path/filepath"

	"github.com/keyplex/keyplex/accel/xts"
	"github.com/keyplex/keyplex/protocol/dsfile"
	"github.com/keyplex/keyplex/protocol/layout"
	"github.com/keyplex/keyplex/protocol/names"
)

const (
	// batchBytes is the most that a batch takes in a file. Batches stay in the
	// processor's cache, and within the limits of one list of blocks.
	batchBytes = 256 << 10
	// batches is how many a data set has, and so bounds its memory.
	batches = 6
)

// Crypt encrypts or decrypts a list of blocks, each from Src into a Dst
// elsewhere. It is called for several lists at once.
type Crypt func(context.Context, []xts.Block) error

// Set is a folder that holds a folder for each volume.
type Set string

// Path returns where a generation of a data set lies.
func (s Set) Path(volume names.Volume, name names.DataSet, g dsfile.Generation) string {
	return filepath.Join(string(s), string(volume), dsfile.FileName(name, g))
}

// Remove deletes a generation's file. It is no fault if another agent was first.
func Remove(path string) error {
	if err := os.Remove(path); !os.IsNotExist(err) {
		return err
	}
	return nil
}

// A batch is some consecutive blocks, both as the program and as the file has them.
type batch struct {
	clear, stored []byte
	frames        []dsfile.Frame
	blocks        []xts.Block
}

func newBatch() *batch {
	return &batch{clear: make([]byte, 0, batchBytes), stored: make([]byte, 0, batchBytes)}
}

func (b *batch) reset() {
	b.clear, b.stored, b.frames, b.blocks = b.clear[:0], b.stored[:0], b.frames[:0], b.blocks[:0]
}

// padded returns the clear text of the block at an offset, with the padding that
// a short one has.
func (b *batch) padded(offset, length int) []byte {
	return b.clear[offset : offset+max(length, layout.MinBlock)]
}

// A freeList hands out a bounded number of batches, and makes each only when it
// is needed, since most data sets are small.
type freeList chan *batch

func newFreeList() freeList {
	free := make(freeList, batches)
	for range batches {
		free <- nil
	}
	return free
}

func (free freeList) take(ctx context.Context) (*batch, error) {
	select {
	case b := <-free:
		if b == nil {
			b = newBatch()
		}
		b.reset()
		return b, context.Cause(ctx)
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}
