package pipeline

import (
	"context"
	"errors"
	"sync"

	"github.com/keyplex/keyplex/accel/xts"
	"github.com/keyplex/keyplex/protocol/dsfile"
	"github.com/keyplex/keyplex/protocol/layout"
)

var errEnded = errors.New("the write of the data set has ended")

// A Medium is where a Writer's blocks go.
type Medium interface {
	// Framer returns nil if blocks are stored as they are.
	Framer() *dsfile.Framer
	// Store is called for one batch at a time, in order.
	Store(*Batch) error
}

// Form is the state in which a block is handed to a Writer.
type Form uint8

// The forms. They differ only in an encrypted data set.
const (
	// Plain is to be encrypted.
	Plain Form = iota
	// Sealed is encrypted already.
	Sealed
	// Unsealed is to be marked as not encrypted, and left so.
	Unsealed
)

// Writer takes blocks, as a recfm.Sink. It is for one goroutine.
type Writer struct {
	header  dsfile.Header
	medium  Medium
	framer  *dsfile.Framer
	encrypt Crypt

	ctx     context.Context // ends with the first failure
	fail    context.CancelCauseFunc
	workers sync.WaitGroup
	free    freeList
	filling *Batch
	last    turn
	taken   dsfile.Totals
}

// A turn is a batch's progress through the two steps that must be taken in order.
type turn struct{ placed, stored chan struct{} }

func newTurn() turn { return turn{make(chan struct{}), make(chan struct{})} }

// NewWriter returns a Writer of the blocks of a data set.
func NewWriter(ctx context.Context, h dsfile.Header, m Medium, encrypt Crypt) *Writer {
	w := &Writer{header: h, medium: m, framer: m.Framer(), encrypt: encrypt, free: make(freeList, batches), last: newTurn()}
	w.ctx, w.fail = context.WithCancelCause(ctx)
	w.free.grow(batches)
	close(w.last.placed)
	close(w.last.stored)
	return w
}

// Room returns memory for one or more blocks of the full size.
func (w *Writer) Room() (_ []byte, err error) {
	if w.filling == nil {
		if w.filling, err = w.free.take(w.ctx); err != nil {
			return nil, err
		}
	}
	used := len(w.filling.clear)
	return w.filling.clear[used : used+w.blocksLeft()*w.header.Layout.BlockSize], nil
}

func (w *Writer) blocksLeft() int {
	return (BatchBytes - len(w.filling.clear) - overhead*len(w.filling.Blocks)) / (w.header.Layout.BlockSize + overhead)
}

// Take makes a block of the first n bytes of the room.
func (w *Writer) Take(n int) { w.take(n, Plain) }

func (w *Writer) take(n int, form Form) {
	b, used := w.filling, len(w.filling.clear)
	b.clear = b.clear[:used+n]
	w.taken.Blocks++
	w.taken.Bytes += int64(n)
	if b.Blocks = append(b.Blocks, Block{Data: b.clear[used:], form: form}); w.blocksLeft() == 0 {
		w.dispatch()
	}
}

// Taken returns the count and the length of the blocks so far.
func (w *Writer) Taken() (blocks, bytes int64) { return w.taken.Blocks, w.taken.Bytes }

// Add copies in a block of at most the full size.
func (w *Writer) Add(block []byte, form Form) error {
	room, err := w.Room()
	if err == nil {
		w.take(copy(room, block), form)
	}
	return err
}

func (w *Writer) dispatch() {
	b, before, own := w.filling, w.last, newTurn()
	w.filling, w.last = nil, own
	w.workers.Go(func() {
		if w.framer != nil {
			w.pack(b)
			<-before.placed
			w.place(b)
			close(own.placed)
			w.check(w.seal(b))
		}
		if <-before.stored; w.ctx.Err() == nil {
			w.check(w.medium.Store(b))
		}
		close(own.stored)
		w.free <- b
	})
}

func (w *Writer) check(err error) {
	if err != nil {
		w.fail(err)
	}
}

// pack makes each block's text. One that compression does not shorten stays as it is.
func (w *Writer) pack(b *Batch) {
	least := 0
	if w.header.Storage.Encrypted {
		least = layout.MinBlock
	}
	for i := range b.Blocks {
		block := &b.Blocks[i]
		block.text = block.Data
		if w.header.Storage.Compressed {
			if packed := compressor().EncodeAll(block.Data, b.spareRoom()); len(packed) < len(block.Data) {
				block.text, block.packed = b.keep(packed, least), len(packed)
			}
		}
		if len(block.text) < least {
			block.text = b.keep(append(b.spareRoom(), block.text...), least)
		}
	}
}

// place gives the blocks their frames, and so their prefixes.
func (w *Writer) place(b *Batch) {
	b.Offset = w.framer.Totals().Stored
	for i := range b.Blocks {
		block := &b.Blocks[i]
		block.Frame = w.framer.Next(b.Stored[len(b.Stored):cap(b.Stored)], len(block.Data), block.packed, block.form != Unsealed)
		b.Stored = b.Stored[:len(b.Stored)+len(block.Frame)]
	}
}

func (w *Writer) seal(b *Batch) error {
	for i := range b.Blocks {
		block := &b.Blocks[i]
		if prefix := block.Frame.Prefix(); block.form == Plain && prefix.Encrypted() {
			b.list = append(b.list, xts.Block{Dst: block.Frame.Text(), Src: block.text, Tweak: w.header.Cell.ICV.Tweak(prefix)})
		} else {
			copy(block.Frame.Text(), block.text)
		}
	}
	if len(b.list) > 0 {
		if err := w.encrypt(w.ctx, b.list); err != nil {
			return err
		}
	}
	for i := range b.Blocks {
		w.framer.Seal(b.Blocks[i].Frame)
	}
	return nil
}

// Finish returns once every block is stored, or with the first failure.
func (w *Writer) Finish() error {
	if w.filling != nil && len(w.filling.Blocks) > 0 {
		w.dispatch()
	}
	w.workers.Wait()
	defer w.Stop()
	return context.Cause(w.ctx)
}

// Stop drops the blocks that are not stored yet. The room is then no longer the
// caller's to use.
func (w *Writer) Stop() {
	w.fail(errEnded)
	w.workers.Wait()
	w.filling = nil
	w.free.drain()
}
