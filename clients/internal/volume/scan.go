package volume

import (
	"errors"
	"io"
	"io/fs"
	"os"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/dsfile"
	"github.com/keyplex/keyplex/protocol/layout"
)

// File is a generation's file, open for reading.
type File struct {
	Header  dsfile.Header
	file    *os.File
	scanner *dsfile.Scanner
}

// Open reads a file's header.
func Open(path string) (*File, error) {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, codes.FileMissing.Because("the data set's file %s is not there", path).
			Try("mount the volume, or correct \"volumes\" in the profile")
	} else if err != nil {
		return nil, codes.Invalid.Because("%v", err).Try("check the permissions of the volume")
	}
	f := &File{file: file}
	start := make([]byte, dsfile.HeaderSize)
	n, err := file.ReadAt(start, 0)
	if err == nil || errors.Is(err, io.EOF) {
		f.Header, err = dsfile.ParseHeader(start[:n])
	}
	if err != nil {
		file.Close()
		return nil, f.damaged(err)
	}
	f.scanner = dsfile.NewScanner(f.Header)
	return f, nil
}

// Close releases the file.
func (f *File) Close() error { return f.file.Close() }

// Check reads the rest of the file, which needs no key, and returns its size.
func (f *File) Check() (dsfile.Totals, error) {
	for b := newBatch(); ; b.reset() {
		if err := f.scan(b); errors.Is(err, io.EOF) {
			return f.scanner.Totals(), nil
		} else if err != nil {
			return dsfile.Totals{}, err
		}
	}
}

// scan puts the next sound frames into a batch. It also returns what follows
// them, if that is damage or [io.EOF].
func (f *File) scan(b *batch) error {
	n, err := f.file.ReadAt(b.stored[:cap(b.stored)], f.scanner.Offset())
	atEnd := errors.Is(err, io.EOF)
	if err != nil && !atEnd {
		return f.damaged(err)
	}
	for rest := b.stored[:n]; ; {
		frame, err := f.scanner.Next(rest, atEnd)
		switch {
		case errors.Is(err, dsfile.ErrShortBuffer):
			return nil
		case errors.Is(err, io.EOF):
			return io.EOF
		case err != nil:
			return f.damaged(err)
		}
		b.frames, rest = append(b.frames, frame), rest[len(frame):]
		if frame.Length() < layout.MinBlock {
			return nil // its padding would lie under the next block
		}
	}
}

func (f *File) damaged(cause error) error {
	return codes.Damaged.Because("%s is damaged: %v", f.file.Name(), cause).Try("put back a copy of that file, or write the data set again")
}
