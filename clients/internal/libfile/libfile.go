// Package libfile reads libraries from XMIT files and tape images, and writes
// them as XMIT files.
package libfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/keyplex/keyplex/clients/internal/output"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/layout"
	"github.com/keyplex/keyplex/protocol/pds"
	"github.com/keyplex/keyplex/protocol/recfm"
	"github.com/keyplex/keyplex/protocol/tape"
	"github.com/keyplex/keyplex/protocol/xmit"
)

// File is a library and where it came from.
type File struct {
	*pds.Library
	// Tape is the volume that it was on, or nil for an XMIT file.
	Tape *tape.Volume
}

// Read reads the library in a file, or for "-" in standard input. On a tape it
// takes the file of that number, which may be zero if only one is a library.
func Read(path string, number int) (f File, err error) {
	content, err := readAll(path)
	if err != nil {
		return f, codes.NotFound.Because("%s cannot be read: %v", path, errors.Unwrap(err)).Try("check the path")
	}
	if !xmit.Is(content) {
		f.Tape, _ = tape.Map(bytes.NewReader(content), int64(len(content))) // if it is no tape either, ReadXMIT says what to do
	}
	switch {
	case f.Tape != nil:
		f.Library, err = fromTape(f.Tape, number)
	case number != 0:
		err = codes.Invalid.Because("it is not a tape image, so it has no file %d", number).Try("leave the number out")
	default:
		f.Library, err = pds.ReadXMIT(content)
	}
	if refusal, ok := codes.From(err); ok {
		return f, &codes.Error{Code: refusal.Code, Cause: path + ": " + refusal.Cause, Remedy: refusal.Remedy}
	}
	return f, err
}

func readAll(path string) ([]byte, error) {
	if path == "-" {
		return io.ReadAll(os.Stdin)
	}
	return os.ReadFile(path)
}

func fromTape(v *tape.Volume, number int) (*pds.Library, error) {
	if number == 0 {
		var unloads []int
		for _, f := range v.Files {
			if records, err := tapeRecords(v, f.Number, 1); err == nil && len(records) > 0 && pds.IsUnload(records[0]) {
				unloads = append(unloads, f.Number)
			}
		}
		switch {
		case v.Fault != nil:
			return nil, v.Fault
		case len(unloads) == 0:
			return nil, codes.Invalid.Because("no file on the tape is an IEBCOPY unload").Try("see keyplex tape map")
		case len(unloads) > 1:
			return nil, codes.Invalid.Because("files %v on the tape are all libraries", unloads).Try("choose one with --file")
		}
		number = unloads[0]
	}
	records, err := tapeRecords(v, number, -1)
	if err != nil {
		return nil, err
	}
	l, err := pds.ReadUnload(slices.Values(records))
	if err != nil {
		return nil, fmt.Errorf("file %d: %w", number, err)
	}
	return l, nil
}

// tapeRecords returns so many of a file's records, or with a negative limit all.
func tapeRecords(v *tape.Volume, number, limit int) (records [][]byte, err error) {
	file, err := v.Open(number, nil)
	if err != nil {
		return nil, err
	}
	if h := file.Header(); !layout.Format(h.RECFM).IsVariable() || h.Cell != nil {
		return nil, codes.Invalid.Because("file %d is not an IEBCOPY unload, which has RECFM=VS and is not encrypted", number).
			Try("see keyplex tape map; if it is an XMIT file, take it off with keyplex tape get")
	}
	r := recfm.NewReader(layout.Layout{Format: layout.SpannedBlocked}, file.ReadBlock)
	for len(records) != limit {
		record, err := r.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		records = append(records, bytes.Clone(record))
	}
	return records, nil
}

// Write replaces a file with the library, all at once.
func Write(path string, l *pds.Library) error {
	out, err := output.Create(path)
	if err != nil {
		return err
	}
	defer out.Close()
	if err := l.WriteXMIT(out); err != nil {
		return err
	}
	return out.Commit()
}
