package volume

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"sync"

	"github.com/keyplex/keyplex/accel/xts"
	"github.com/keyplex/keyplex/clients/internal/output"
	"github.com/keyplex/keyplex/clients/internal/writeback"
	"github.com/keyplex/keyplex/protocol/dsfile"
)

var errEnded = errors.New("the write of the data set has ended")

// Writer fills the file of a new generation. It is for one goroutine.
type Writer struct {
	file    *os.File
	header  dsfile.Header
	framer  *dsfile.Framer
	encrypt Crypt
	pacer   writeback.Pacer
	writing sync.Mutex // the kernel would have rivals spin

	ctx     context.Context // ends with the first failure
	fail    context.CancelCauseFunc
	workers sync.WaitGroup
	free    freeList
	filling *batch
	room    int // for clear text in a batch: whole blocks
}

// Create starts a file, and its volume if need be. The umask decides who may
// read it, since it holds no secret and other LPARs may share the volume.
func Create(ctx context.Context, path string, h dsfile.Header, encrypt Crypt) (*Writer, error) {
	if err := makeDir(filepath.Dir(path)); err != nil {
		return nil, output.Explain(filepath.Dir(path), err)
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return nil, output.Explain(path, err)
	}
	w := &Writer{
		file: file, header: h, framer: dsfile.NewFramer(h), encrypt: encrypt, free: newFreeList(),
		room: batchBytes / dsfile.FrameSize(h.Layout.BlockSize) * h.Layout.BlockSize,
	}
	w.ctx, w.fail = context.WithCancelCause(ctx)
	return w, nil
}

// makeDir is [os.MkdirAll], made durable.
func makeDir(path string) error {
	if _, err := os.Stat(path); !os.IsNotExist(err) {
		return err
	}
	if err := makeDir(filepath.Dir(path)); err != nil {
		return err
	}
	if err := os.Mkdir(path, 0o777); err != nil && !os.IsExist(err) {
		return err
	}
	return writeback.SyncDir(filepath.Dir(path))
}

func (w *Writer) Write(p []byte) (written int, err error) {
	for len(p) > 0 {
		space, err := w.space()
		if err != nil {
			return written, err
		}
		n := copy(space, p)
		w.filled(n)
		p, written = p[n:], written+n
	}
	return written, nil
}

// ReadFrom reads straight into the batches. If r fails, so does the write.
func (w *Writer) ReadFrom(r io.Reader) (total int64, err error) {
	for {
		space, err := w.space()
		if err != nil {
			return total, err
		}
		n, err := r.Read(space)
		w.filled(n)
		if total += int64(n); err == io.EOF { //nolint:errorlint // one that is wrapped is a failure
			return total, nil
		} else if err != nil {
			w.fail(err)
			return total, err
		}
	}
}

// space returns the unfilled part of the current batch.
func (w *Writer) space() (_ []byte, err error) {
	if w.filling == nil {
		if w.filling, err = w.free.take(w.ctx); err != nil {
			w.filling = nil
			return nil, err
		}
	}
	return w.filling.clear[len(w.filling.clear):w.room], nil
}

func (w *Writer) filled(n int) {
	if w.filling.clear = w.filling.clear[:len(w.filling.clear)+n]; len(w.filling.clear) == w.room {
		w.dispatch()
	}
}

// dispatch gives the current batch its place in the file. From there on the
// order of batches does not matter.
func (w *Writer) dispatch() {
	b, offset := w.filling, w.framer.Offset()
	w.filling = nil
	for at := 0; at < len(b.clear); at += w.header.Layout.BlockSize {
		length := min(w.header.Layout.BlockSize, len(b.clear)-at)
		frame := w.framer.Next(b.stored[len(b.stored):cap(b.stored)], length)
		text := b.padded(at, length)
		clear(text[length:])
		b.stored, b.frames = b.stored[:len(b.stored)+len(frame)], append(b.frames, frame)
		b.blocks = append(b.blocks, xts.Block{Dst: frame.Ciphertext(), Src: text, Tweak: w.header.Cell.ICV.Tweak(frame.Prefix())})
	}
	w.workers.Go(func() {
		if err := w.store(b, offset); err != nil {
			w.fail(err)
		}
		w.free <- b
	})
}

func (w *Writer) store(b *batch, offset int64) error {
	if err := w.encrypt(w.ctx, b.blocks); err != nil {
		return err
	}
	for _, frame := range b.frames {
		w.framer.Seal(frame)
	}
	w.writing.Lock()
	defer w.writing.Unlock()
	if _, err := w.file.WriteAt(b.stored, offset); err != nil {
		return output.Explain(w.file.Name(), err)
	}
	w.pacer.Wrote(w.file, offset)
	return nil
}

// Finish completes the file and makes it durable.
func (w *Writer) Finish() (dsfile.Totals, error) {
	if w.filling != nil && len(w.filling.clear) > 0 {
		w.dispatch()
	}
	w.workers.Wait()
	if err := context.Cause(w.ctx); err != nil {
		return dsfile.Totals{}, err
	}
	w.filling = nil
	w.fail(errEnded)
	totals := w.framer.Totals()
	if err := w.header.Layout.CheckWhole(totals.Bytes); err != nil {
		return totals, err
	}
	_, headerErr := w.file.WriteAt(w.header.Bytes(), 0)
	_, trailerErr := w.file.WriteAt(w.framer.Trailer(), w.framer.Offset())
	err := errors.Join(headerErr, trailerErr, w.file.Sync(), w.file.Close(), writeback.SyncDir(filepath.Dir(w.file.Name())))
	return totals, output.Explain(w.file.Name(), err)
}

// Discard stops the writing and removes the file, finished or not.
func (w *Writer) Discard() error {
	w.fail(errEnded)
	w.workers.Wait()
	w.filling = nil
	_ = w.file.Close() // Finish may have
	return Remove(w.file.Name())
}
