package smf

import (
	"io"
	"slices"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/recfile"
)

// Reader reads a dump: records with RDWs, which may be spanned or in blocks.
type Reader struct {
	in      recfile.Reader
	types   []Type
	records int64
	record  Record
}

// NewReader returns a reader that passes over all but the given types or, if
// none is given, returns every record.
func NewReader(in io.Reader, types ...Type) (*Reader, error) {
	records, err := recfile.NewVariableReader(in, recfile.Detect, maxRecord-rdwSize)
	if err != nil {
		return nil, err
	}
	return &Reader{in: records, types: types, record: make(Record, rdwSize, maxRecord)}, nil
}

// Read returns the next record, valid until the next call, or [io.EOF].
func (r *Reader) Read() (Record, error) {
	for {
		data, err := r.in.ReadRecord()
		if err != nil {
			return nil, err
		}
		r.records++
		r.record = append(r.record[:rdwSize], data...)
		if len(r.record) < headerSize {
			return nil, damaged("record %d has %d bytes, too few for an SMF header", r.records, len(r.record))
		}
		if len(r.types) == 0 || slices.Contains(r.types, r.record.Type()) {
			be.PutUint16(r.record, uint16(len(r.record)))
			return r.record, nil
		}
	}
}

// Writer writes a dump with RDWs. Records simply joined are such a dump too.
type Writer struct{ out recfile.Writer }

// NewWriter returns a writer that holds records back until [Writer.Flush].
func NewWriter(out io.Writer) *Writer {
	records, _ := recfile.NewVariableWriter(out, recfile.RDW) // only an unknown framing fails
	return &Writer{records}
}

// Write adds a record.
func (w *Writer) Write(r Record) error {
	if len(r) < headerSize || len(r) > maxRecord {
		return codes.Invalid.Because("an SMF record has %d to %d bytes, not %d", headerSize, maxRecord, len(r))
	}
	return w.out.WriteRecord(r[rdwSize:])
}

// Flush writes the records held back.
func (w *Writer) Flush() error { return w.out.Flush() }
