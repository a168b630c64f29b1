package pipeline

import (
	"context"
	"errors"
	"sync"

	"github.com/keyplex/keyplex/accel/xts"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/dsfile"
	"github.com/keyplex/keyplex/protocol/encrypta"
)

// ErrClosed is what reading gives after a close.
var ErrClosed = errors.New("the data set is closed")

// A Source puts the next frames into a batch, for as long as [Batch.Fits]. It
// also returns what follows them, if that is damage or io.EOF.
type Source func(*Batch) error

// Fits reports whether the batch has room for one more block.
func (b *Batch) Fits(blockSize int) bool {
	return len(b.clear)+overhead*len(b.Blocks)+blockSize+overhead <= BatchBytes
}

// Add adds a frame that lies in Stored, and the place before it.
func (b *Batch) Add(f dsfile.Frame, before dsfile.Mark) {
	used := len(b.clear)
	b.clear = b.clear[:used+f.Length()]
	b.Blocks = append(b.Blocks, Block{Data: b.clear[used:], Frame: f, Mark: before})
}

// Reader gives blocks, and after damage the error in their place. It is for one
// goroutine.
type Reader struct {
	icv     encrypta.ICV
	decrypt Crypt

	ctx     context.Context
	stop    context.CancelCauseFunc
	workers sync.WaitGroup
	free    freeList
	coming  chan chan delivery // in the order of the medium

	current delivery
	unread  []Block
	ahead   bool
}

// A delivery is a batch in the clear, and the error that follows it.
type delivery struct {
	*Batch
	err error
}

// NewReader starts reading. With no Crypt, encrypted blocks are given as they are.
func NewReader(ctx context.Context, source Source, icv encrypta.ICV, decrypt Crypt) *Reader {
	r := &Reader{icv: icv, decrypt: decrypt, free: make(freeList, batches), coming: make(chan chan delivery, batches)}
	r.ctx, r.stop = context.WithCancelCause(ctx)
	r.free.grow(1)
	r.workers.Go(func() { r.readAhead(source) })
	return r
}

func (r *Reader) readAhead(source Source) {
	for {
		b, err := r.free.take(r.ctx)
		if err != nil {
			return
		}
		end := source(b)
		done := make(chan delivery, 1)
		r.coming <- done
		r.workers.Go(func() {
			if err := r.open(b); err != nil {
				done <- delivery{b, err}
			} else {
				done <- delivery{b, end}
			}
		})
		if end != nil {
			return
		}
	}
}

// open makes the blocks' Data. If it fails, it leaves only the sound blocks.
func (r *Reader) open(b *Batch) error {
	for i := range b.Blocks {
		block := &b.Blocks[i]
		stored, prefix := block.Frame.Text(), block.Frame.Prefix()
		if block.text = stored; r.decrypt == nil || !prefix.Encrypted() {
			continue
		}
		if block.text = block.Data; !block.direct() {
			block.text = b.keep(b.spareRoom(), len(stored))
		}
		b.list = append(b.list, xts.Block{Dst: block.text, Src: stored, Tweak: r.icv.Tweak(prefix)})
	}
	if len(b.list) > 0 {
		if err := r.decrypt(r.ctx, b.list); err != nil {
			b.Blocks = nil
			return err
		}
	}
	for i := range b.Blocks {
		if err := b.Blocks[i].unpack(); err != nil {
			b.Blocks = b.Blocks[:i]
			return err
		}
	}
	return nil
}

// direct reports whether the block is neither compressed nor padded.
func (b *Block) direct() bool { return b.Frame.Packed() == 0 && len(b.Frame.Text()) == len(b.Data) }

func (b *Block) unpack() error {
	if b.Frame.Packed() == 0 {
		if &b.text[0] != &b.Data[0] {
			copy(b.Data, b.text)
		}
		return nil
	}
	data, err := expander().DecodeAll(b.text[:b.Frame.Packed()], b.Data[:0:len(b.Data)])
	if err != nil || len(data) != len(b.Data) {
		return codes.Damaged.Because("block %d does not decompress", b.Mark.Totals().Blocks+1).Try("put back a copy, or write the data set again")
	}
	copy(b.Data, data)
	return nil
}

// Peek returns the blocks that are ready, at least one, or io.EOF. They stay
// valid until it is called after all of them were skipped.
func (r *Reader) Peek() ([]Block, error) {
	for len(r.unread) == 0 {
		if r.current.err != nil {
			return nil, r.current.err
		}
		if r.current.Batch != nil {
			// A program that hops about never gets here, and so wastes no reading ahead.
			if r.free <- r.current.Batch; !r.ahead {
				r.ahead = true
				r.free.grow(batches - 1)
			}
		}
		select {
		case done := <-r.coming:
			r.current = <-done
			r.unread = r.current.Blocks
		case <-r.ctx.Done():
			r.current = delivery{err: context.Cause(r.ctx)}
		}
	}
	return r.unread, nil
}

// Skip passes over n of the blocks that Peek returned.
func (r *Reader) Skip(n int) { r.unread = r.unread[n:] }

// Join returns the Data of consecutive blocks from Peek as one, without copying.
func Join(blocks []Block) []byte {
	n := 0
	for i := range blocks {
		n += len(blocks[i].Data)
	}
	return blocks[0].Data[:n]
}

// Close stops the reading. No block may be used afterwards.
func (r *Reader) Close() {
	r.stop(ErrClosed)
	r.workers.Wait()
	if r.current.Batch != nil {
		r.free <- r.current.Batch
	}
	r.current, r.unread = delivery{err: ErrClosed}, nil
	r.free.drain()
}
