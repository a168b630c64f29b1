// Package pipeline moves blocks between a program and a disk or tape.
//
// They move in batches. While the program fills or drains one, others are being
// compressed, encrypted, sent and written.
package pipeline

import (
	"context"
	"runtime"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/keyplex/keyplex/accel/xts"
	"github.com/keyplex/keyplex/protocol/dsfile"
	"github.com/keyplex/keyplex/protocol/layout"
)

const (
	// BatchBytes is the most that a batch takes on the medium. Each costs a node
	// one call, so it is as large as the limits of a list allow with the shortest blocks.
	// One just holds two of the longest blocks of a tape.
	BatchBytes = 2 * (layout.MaxTapeBlock + overhead)
	// batches is how many a data set has, and so bounds its memory.
	batches = 4
	// overhead is the most that a frame adds to a block.
	overhead = 2 * layout.MinBlock
)

// Crypt encrypts or decrypts a list of blocks, each from Src into a Dst
// elsewhere. It is called for several lists at once.
type Crypt func(context.Context, []xts.Block) error

// Block is one block of a batch.
type Block struct {
	// Data is the block as the program has it.
	Data  []byte
	Frame dsfile.Frame
	// Mark is the place before a block that is read.
	Mark dsfile.Mark

	text   []byte // as it is encrypted: Data, or a compressed or padded copy
	packed int
	form   Form
}

// Batch is some consecutive blocks, both as the program and as the medium has them.
type Batch struct {
	Blocks []Block
	// Stored is the frames, joined. Offset is where they belong in a file.
	Stored []byte
	Offset int64

	clear []byte // the blocks' Data, joined
	spare []byte // for their texts, where those differ
	list  []xts.Block
}

// Most data sets are small, and would spend their time on making a batch.
var pool = sync.Pool{New: func() any {
	return &Batch{clear: make([]byte, 0, BatchBytes), Stored: make([]byte, 0, BatchBytes)}
}}

// spareRoom returns empty memory that the next text may be appended to.
func (b *Batch) spareRoom() []byte {
	if b.spare == nil {
		// A block may grow a little before its compression proves useless.
		b.spare = make([]byte, 0, BatchBytes+2*layout.MaxBlock)
	}
	return b.spare[len(b.spare):]
}

// keep takes a text out of the spare room, padded to at least the given length.
func (b *Batch) keep(text []byte, least int) []byte {
	from := len(b.spare)
	b.spare = append(b.spare, text...)
	b.spare = append(b.spare, make([]byte, max(0, least-len(text)))...)
	return b.spare[from:]
}

// A freeList hands out a bounded number of batches. Nil stands for one that has
// not been needed yet.
type freeList chan *Batch

func (free freeList) grow(n int) {
	for range n {
		free <- nil
	}
}

func (free freeList) take(ctx context.Context) (*Batch, error) {
	if err := context.Cause(ctx); err != nil {
		return nil, err
	}
	select {
	case b := <-free:
		if b == nil {
			b = pool.Get().(*Batch)
		}
		b.Blocks, b.Stored, b.clear, b.spare, b.list = b.Blocks[:0], b.Stored[:0], b.clear[:0], b.spare[:0], b.list[:0]
		return b, nil
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

// drain gives up the batches, which nobody may be using.
func (free freeList) drain() {
	for len(free) > 0 {
		if b := <-free; b != nil {
			pool.Put(b)
		}
	}
}

// Neither fails with these options. Frames have checksums of their own.
var (
	compressor = sync.OnceValue(func() *zstd.Encoder {
		e, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderCRC(false),
			zstd.WithWindowSize(64<<10), zstd.WithEncoderConcurrency(min(batches, runtime.GOMAXPROCS(0))))
		return e
	})
	expander = sync.OnceValue(func() *zstd.Decoder {
		d, _ := zstd.NewReader(nil, zstd.WithDecodeAllCapLimit(true), zstd.WithDecoderMaxMemory(1<<20))
		return d
	})
)
