package volume

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"golang.org/x/sync/errgroup"

	"github.com/keyplex/keyplex/clients/internal/output"
	"github.com/keyplex/keyplex/clients/internal/pipeline"
	"github.com/keyplex/keyplex/clients/internal/writeback"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/dsfile"
)

// Content is a generation's file as a stream, on whatever medium.
type Content struct {
	Header dsfile.Header
	Size   dsfile.Totals
	// Place names the medium in messages.
	Place string
}

// Stream returns the bytes of the file.
func (f *File) Stream() io.Reader { return io.NewSectionReader(f.file, 0, f.size.Stored) }

// Verify reads the content through, which needs no key.
func (c Content) Verify(ctx context.Context, r io.Reader) error {
	return c.scan(ctx, r, func([]byte) {}, io.Discard)
}

// Transcribe checks the content, and writes it under another header. The blocks
// stay as they are; only the checksums that tie them to their file change.
func (c Content) Transcribe(ctx context.Context, r io.Reader, to dsfile.Header, w io.Writer) error {
	if _, err := w.Write(to.Bytes()); err != nil {
		return err
	}
	return c.scan(ctx, r, dsfile.Resealer(to), w)
}

// scan shows each sound frame and trailer to edit, and then writes it.
func (c Content) scan(ctx context.Context, r io.Reader, edit func([]byte), w io.Writer) error {
	buf := make([]byte, pipeline.BatchBytes)
	n, _, err := readSome(r, buf[:dsfile.HeaderSize])
	if err != nil {
		return err
	}
	if h, err := dsfile.ParseHeader(buf[:n]); err != nil {
		return c.damaged(err)
	} else if h != c.Header {
		return c.damaged(fmt.Errorf("it holds %s", dsfile.FileName(h.Name, h.Generation)))
	}
	scanner := dsfile.NewScanner(c.Header, dsfile.Start(), c.Size.Stored)
	for held := 0; ctx.Err() == nil; {
		n, atEnd, err := readSome(r, buf[held:])
		if err != nil {
			return err
		}
		held += n
		sound, stop := pass(scanner, buf[:held], atEnd, edit)
		switch ended := errors.Is(stop, io.EOF); {
		case ended && scanner.Totals() != c.Size:
			return c.damaged(errors.New("its size differs from the catalog"))
		case !ended && !errors.Is(stop, dsfile.ErrShortBuffer):
			return c.damaged(stop)
		default:
			if _, err := w.Write(buf[:sound]); err != nil || ended {
				return err
			}
		}
		held = copy(buf, buf[sound:held])
	}
	return context.Cause(ctx)
}

// pass returns how much of buf is whole frames and trailers, and what follows them.
func pass(scanner *dsfile.Scanner, buf []byte, atEnd bool, edit func([]byte)) (sound int, _ error) {
	for start := scanner.Totals().Stored; ; {
		if _, err := scanner.Next(buf[sound:], atEnd); err != nil {
			return sound, err
		}
		next := int(scanner.Totals().Stored - start)
		edit(buf[sound:next])
		sound = next
	}
}

func readSome(r io.Reader, buf []byte) (n int, atEnd bool, err error) {
	if n, err = io.ReadFull(r, buf); errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return n, true, nil
	}
	return n, false, err
}

func (c Content) damaged(cause error) error {
	return codes.Damaged.Because("%s is not a whole copy of %s, and nothing was changed: %v", c.Place, c.Header.Name, cause).
		Try("put back a sound copy of it, or recover another version; see keyplex archive list")
}

// Store makes the file at Place from what produce writes. It reads the file back
// meanwhile, and leaves it only if it is durable and sound.
func (c Content) Store(ctx context.Context, produce func(io.Writer) error) error {
	w, err := Create(c.Place, c.Header)
	if err != nil {
		return err
	}
	back, err := os.Open(c.Place)
	if err != nil {
		return errors.Join(err, w.Discard())
	}
	defer back.Close()
	group, ctx := errgroup.WithContext(ctx)
	t := &tail{Writer: w, back: back, written: make(chan int64, 1)}
	group.Go(func() error {
		if err := produce(t); err != nil {
			return err
		}
		close(t.written)
		return output.Explain(c.Place, errors.Join(w.file.Sync(), w.file.Close(), writeback.SyncDir(filepath.Dir(c.Place))))
	})
	t.failed = ctx.Done()
	group.Go(func() error { return c.Verify(ctx, t) })
	if err := group.Wait(); err != nil {
		return errors.Join(err, w.Discard())
	}
	return nil
}

// A tail is a file that one goroutine writes while another reads behind it.
type tail struct {
	*Writer
	end int64

	written chan int64 // the latest end
	failed  <-chan struct{}

	back        *os.File
	read, known int64
}

func (t *tail) Write(p []byte) (int, error) {
	n, err := t.file.Write(p)
	t.end += int64(n)
	t.pacer.Wrote(t.file, t.end)
	select {
	case <-t.written:
	default:
	}
	t.written <- t.end
	return n, output.Explain(t.file.Name(), err)
}

func (t *tail) Read(p []byte) (int, error) {
	for t.read == t.known {
		select {
		case end, open := <-t.written:
			if !open {
				return 0, io.EOF
			}
			t.known = end
		case <-t.failed:
			return 0, context.Canceled
		}
	}
	n, err := t.back.Read(p[:min(int64(len(p)), t.known-t.read)])
	t.read += int64(n)
	return n, err
}
