package recfm

import (
	"errors"
	"fmt"
	"io"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/layout"
)

// maxJoined bounds a spanned record. LRECL does not, since it may be X.
const maxJoined = 16 << 20

// Reader takes the records out of blocks, and joins the segments of spanned ones.
type Reader struct {
	layout            layout.Layout
	variable, spanned bool
	next              func() ([]byte, error)

	blocks   int64
	rest     []byte // of the current block
	joined   []byte
	segments [][]byte
	adrift   bool // in the middle of the data, where a block may open with a record's end
}

// NewReader returns a Reader of the blocks that next yields, up to [io.EOF].
// Each must stay as it is until next is called again. Of the layout, it needs
// the format, and for fixed records their length.
func NewReader(l layout.Layout, next func() ([]byte, error)) *Reader {
	return &Reader{layout: l, variable: l.Format.IsVariable(), spanned: l.Format.IsSpanned(), next: next}
}

// Next returns a record, which is valid until the next call, or [io.EOF]. A
// block that is not of the format fails with [codes.Damaged].
func (r *Reader) Next() ([]byte, error) {
	if r.variable {
		return r.nextVariable()
	}
	if err := r.fill(); err != nil {
		return nil, err
	}
	n := len(r.rest)
	if r.layout.Format.IsFixed() {
		n = r.layout.RecordLength
	}
	record := r.rest[:n:n]
	r.rest, r.segments = r.rest[n:], append(r.segments[:0], record)
	return record, nil
}

func (r *Reader) nextVariable() ([]byte, error) {
	r.joined, r.segments = r.joined[:0], r.segments[:0]
	for begun := false; ; {
		if err := r.fill(); begun && errors.Is(err, io.EOF) {
			return nil, r.damaged(errors.New("the data ends inside a spanned record"))
		} else if err != nil {
			return nil, err
		}
		data, segment, rest, err := cut(r.rest, r.spanned)
		switch {
		case err != nil:
			return nil, r.damaged(err)
		case r.adrift && segment&continues != 0:
			r.rest = rest
			continue
		case (segment&continues != 0) != begun:
			return nil, r.damaged(errOrder)
		case len(r.joined)+len(data) > maxJoined:
			return nil, r.damaged(fmt.Errorf("a spanned record has over %d bytes", maxJoined))
		}
		r.rest, r.adrift, begun = rest, false, true
		if len(data) > 0 {
			r.segments = append(r.segments, data)
		}
		if segment == 0 {
			return data, nil
		}
		if r.joined = append(r.joined, data...); segment&goesOn == 0 {
			return r.joined, nil
		}
	}
}

func (r *Reader) fill() error {
	for len(r.rest) == 0 {
		block, err := r.next()
		if err != nil {
			return err
		}
		r.blocks++
		if r.rest, err = contents(r.layout, block); err != nil {
			return r.damaged(err)
		}
	}
	return nil
}

// Overwrite puts a record in the place of the last one, in the blocks that held
// it, which the caller must have kept. It reports whether the lengths were equal,
// and otherwise changes nothing.
func (r *Reader) Overwrite(record []byte) bool {
	length := 0
	for _, segment := range r.segments {
		length += len(segment)
	}
	if length != len(record) {
		return false
	}
	for _, segment := range r.segments {
		record = record[copy(segment, record):]
	}
	return true
}

// Resume drops the rest of the current block, since the next one will be that
// which follows so many others. A record that began before it is passed over.
func (r *Reader) Resume(after int64) {
	r.blocks, r.rest, r.segments, r.adrift = after, nil, r.segments[:0], after > 0
}

func (r *Reader) damaged(cause error) error {
	return codes.Damaged.Because("block %d is not of RECFM %s: %v", r.blocks, r.layout.Format, cause).Try("read its blocks as they are, with --blocks")
}
