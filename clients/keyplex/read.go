package keyplex

import (
	"context"
	"errors"
	"io"
	"math"

	"github.com/keyplex/keyplex/clients/internal/pipeline"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/recfm"
	"github.com/keyplex/keyplex/protocol/smf"
)

const (
	// maxConcatenation is z/OS's limit.
	maxConcatenation = 255
	// streamBytes is how much of variable records is gathered for one write.
	streamBytes = 128 << 10
)

// Reader reads a data set, in bounded memory, and gives no byte of a block that is
// damaged. It reads records (QSAM), blocks (BSAM), raw blocks (EXCP), or bytes.
// A change from one to another may pass over what was read ahead; Point says
// where to go on.
//
// As bytes, a data set is its records joined, variable ones each after a record
// descriptor word. What a call returns is valid until the next. A Reader is for
// one goroutine.
type Reader struct {
	// DataSet is the one of a concatenation that is being read.
	DataSet DataSet

	*input
	coming  []*input
	records *recfm.Reader
	unread  []byte
	stream  []byte
	failed  error // after what is unread
}

// Get writes the content of a data set to w.
func (c *Client) Get(ctx context.Context, name names.DataSet, w io.Writer) (DataSet, error) {
	r, err := c.Read(ctx, name)
	if err != nil {
		return DataSet{}, err
	}
	defer r.Close()
	_, err = r.WriteTo(w)
	return r.DataSet, err
}

// Read opens a data set, which nobody can then write until the reader is closed.
// The context covers the whole reading.
func (c *Client) Read(ctx context.Context, name names.DataSet) (*Reader, error) {
	return c.ReadWith(ctx, OpenOptions{}, name)
}

// ReadWith is [Client.Read] with options, for one data set or a concatenation.
// Each may have its own key, or none.
func (c *Client) ReadWith(ctx context.Context, o OpenOptions, concatenation ...names.DataSet) (*Reader, error) {
	if len(concatenation) == 0 || len(concatenation) > maxConcatenation {
		return nil, codes.Invalid.Because("%d data sets are named", len(concatenation)).Try("name 1 to %d", maxConcatenation)
	}
	r := new(Reader)
	for _, name := range concatenation {
		in, err := c.openInput(ctx, name, o)
		if err == nil {
			r.coming = append(r.coming, in)
			err = checkAlike(r.coming[0].dataSet, in.dataSet, o)
		}
		if err != nil {
			r.Close()
			return nil, err
		}
	}
	r.advance()
	return r, nil
}

func checkAlike(a, b DataSet, o OpenOptions) error {
	if o.Unlike || a.Format[0] == b.Format[0] && (!a.Format.IsFixed() || a.RecordLength == b.RecordLength) {
		return nil
	}
	return codes.Invalid.Because("%s has RECFM %s and LRECL %d, and cannot follow %s, which has %s and %d",
		b.Name, b.Format, b.RecordLength, a.Name, a.Format, a.RecordLength).Try("read them one at a time")
}

// advance goes on to the next data set.
func (r *Reader) advance() {
	if r.input != nil {
		r.close()
	}
	r.input, r.coming = r.coming[0], r.coming[1:]
	r.DataSet, r.records = r.dataSet, recfm.NewReader(r.dataSet.Layout, r.nextData)
}

// goesOn reports whether err ends one data set, and another has begun.
func (r *Reader) goesOn(err error) bool {
	if !errors.Is(err, io.EOF) || len(r.coming) == 0 {
		return false
	}
	r.advance()
	return true
}

// ReadRecord returns the next record, without a descriptor word, or [io.EOF]. It
// is QSAM's GET.
func (r *Reader) ReadRecord() ([]byte, error) {
	if err := r.usable(); err != nil {
		return nil, err
	}
	for r.unread = nil; ; {
		if record, err := r.records.Next(); err == nil || !r.goesOn(err) {
			return record, err
		}
	}
}

// ReadBlock returns the next block, without its prefix, or [io.EOF]. It is BSAM's READ.
func (r *Reader) ReadBlock() ([]byte, error) {
	if err := r.usable(); err != nil {
		return nil, err
	}
	blocks, err := r.take(1)
	if err != nil {
		return nil, err
	}
	if r.access == "" {
		r.access = smf.BSAM
	}
	return blocks[0].Data, nil
}

func (r *Reader) take(n int) ([]pipeline.Block, error) {
	for r.unread = nil; ; {
		if blocks, err := r.next(n); err == nil || !r.goesOn(err) {
			r.records.Resume(r.last.Block)
			return blocks, err
		}
	}
}

func (r *Reader) usable() error {
	switch {
	case r.closed.Load():
		return pipeline.ErrClosed
	case r.options.EXCP:
		return errOnlyEXCP()
	}
	return nil
}

// Note returns the position of the block that was read last.
func (r *Reader) Note() BlockID { return r.last }

// Point makes a block of the current data set the next to be read. The next
// record is the first that begins there.
func (r *Reader) Point(at BlockID) error {
	err := r.point(at)
	if err == nil {
		r.unread, r.failed = nil, nil
		r.records.Resume(at.Block - 1)
	}
	return err
}

// fill waits until there are unread bytes.
func (r *Reader) fill() error {
	if err := r.usable(); err != nil {
		return err
	}
	for len(r.unread) == 0 {
		if r.failed != nil && !r.goesOn(r.failed) {
			return r.failed
		}
		if r.dataSet.Format.IsVariable() {
			r.failed = r.gather()
			r.unread = r.stream
			continue
		}
		var blocks []pipeline.Block
		if blocks, r.failed = r.next(math.MaxInt); r.failed == nil {
			r.records.Resume(r.last.Block)
			r.unread = pipeline.Join(blocks)
		}
	}
	return nil
}

func (r *Reader) gather() error {
	for r.stream = r.stream[:0]; len(r.stream) < streamBytes; {
		record, err := r.records.Next()
		if err != nil {
			return err
		}
		if r.stream, err = recfm.Stream(r.stream, record); err != nil {
			return err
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

// WriteTo writes the rest of the bytes to w. Unless records are variable, it does
// not copy them.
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

// Close lets others write the data set, and wipes its key if the client had it.
func (r *Reader) Close() error {
	for _, in := range append(r.coming, r.input) {
		if in != nil {
			in.close()
		}
	}
	r.coming = nil
	return nil
}
