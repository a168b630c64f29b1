package volume

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/keyplex/keyplex/accel/xts"
	"github.com/keyplex/keyplex/protocol/dsfile"
)

var errClosed = errors.New("the data set is closed")

// Reader gives the clear data of a file, and after damage the error in its
// place. It is for one goroutine.
type Reader struct {
	file    *File
	ctx     context.Context
	stop    context.CancelCauseFunc
	workers sync.WaitGroup
	free    freeList
	coming  chan chan delivery // in the order of the file

	current delivery
	unread  []byte
}

// A delivery is a batch in the clear, and the error that follows it.
type delivery struct {
	*batch
	err error
}

// Read starts decrypting a file, which must be the one that the catalog describes.
// The Reader owns the file from then on, even if Read fails.
func (f *File) Read(ctx context.Context, cataloged dsfile.Header, size dsfile.Totals, decrypt Crypt) (*Reader, error) {
	if f.Header != cataloged {
		f.Close()
		return nil, f.damaged(fmt.Errorf("its header is that of %s, and differs from the catalog", dsfile.FileName(f.Header.Name, f.Header.Generation)))
	}
	r := &Reader{file: f, free: newFreeList(), coming: make(chan chan delivery, batches)}
	r.ctx, r.stop = context.WithCancelCause(ctx)
	r.workers.Go(func() { r.readAhead(size, decrypt) })
	return r, nil
}

func (r *Reader) readAhead(size dsfile.Totals, decrypt Crypt) {
	for {
		b, err := r.free.take(r.ctx)
		if err != nil {
			return
		}
		end := r.file.scan(b)
		if found := r.file.scanner.Totals(); errors.Is(end, io.EOF) && found != size {
			end = r.file.damaged(fmt.Errorf("it ends after block %d and %d bytes, and the catalog has %d and %d", found.Blocks, found.Bytes, size.Blocks, size.Bytes))
		}
		done := make(chan delivery, 1)
		r.coming <- done
		r.workers.Go(func() {
			if err := r.open(b, decrypt); err != nil {
				b.reset()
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

func (r *Reader) open(b *batch, decrypt Crypt) error {
	if len(b.frames) == 0 {
		return nil
	}
	for _, frame := range b.frames {
		at := len(b.clear)
		b.blocks = append(b.blocks, xts.Block{Dst: b.padded(at, frame.Length()), Src: frame.Ciphertext(), Tweak: r.file.Header.Cell.ICV.Tweak(frame.Prefix())})
		b.clear = b.clear[:at+frame.Length()]
	}
	return decrypt(r.ctx, b.blocks)
}

// fill waits until there is something unread.
func (r *Reader) fill() error {
	for len(r.unread) == 0 {
		if r.current.err != nil {
			return r.current.err
		}
		if r.current.batch != nil {
			r.free <- r.current.batch
		}
		select {
		case done := <-r.coming:
			r.current = <-done
			r.unread = r.current.clear
		case <-r.ctx.Done():
			r.current = delivery{err: context.Cause(r.ctx)}
		}
	}
	return nil
}

func (r *Reader) Read(p []byte) (int, error) {
	if err := r.fill(); err != nil {
		return 0, err
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}

// WriteTo writes straight from the batches.
func (r *Reader) WriteTo(w io.Writer) (total int64, err error) {
	for {
		if err := r.fill(); errors.Is(err, io.EOF) {
			return total, nil
		} else if err != nil {
			return total, err
		}
		n, err := w.Write(r.unread)
		if r.unread, total = r.unread[n:], total+int64(n); err != nil {
			return total, err
		}
	}
}

// Close stops the reading and releases the file.
func (r *Reader) Close() error {
	r.stop(errClosed)
	r.workers.Wait()
	r.current, r.unread = delivery{err: errClosed}, nil
	return r.file.Close()
}
