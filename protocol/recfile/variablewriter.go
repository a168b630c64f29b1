package recfile

import (
	"bufio"
	"encoding/binary"
	"io"
	"math"

	"github.com/keyplex/keyplex/protocol/codes"
)

const (
	maxBlock   = 32760
	maxSegment = maxBlock - 2*wordSize // of data
)

type variableWriter struct {
	out     *bufio.Writer
	dialect dialect
	word    [wordSize]byte
	block   []byte // without its BDW; nil unless the framing is BDW
	records int64
}

// NewVariableWriter returns a writer of variable records. Blocks have at most
// 32,760 bytes, and a record too long for one is spanned. The exclusive framings
// do not span, since GnuCOBOL does not, and take records of up to 65,535 bytes.
func NewVariableWriter(out io.Writer, framing Framing) (Writer, error) {
	framing, err := ParseFraming(string(framing))
	if err != nil {
		return nil, err
	}
	w := &variableWriter{out: bufio.NewWriterSize(out, bufferBytes), dialect: framing.dialect()}
	if framing == BDW {
		w.block = make([]byte, 0, maxBlock-wordSize)
	}
	return w, nil
}

func (w *variableWriter) WriteRecord(record []byte) error {
	w.records++
	spans := w.dialect.counted > 0
	if !spans && len(record) > math.MaxUint16 {
		return codes.Invalid.Because("record %d has %d bytes, more than this framing can count", w.records, len(record)).
			Try("write it with the framing %s", RDW)
	}
	var code byte
	for ; spans && len(record) > maxSegment; record, code = record[maxSegment:], continues {
		if err := w.segment(record[:maxSegment], code|moreFollows); err != nil {
			return err
		}
	}
	return w.segment(record, code)
}

func (w *variableWriter) segment(data []byte, code byte) error {
	if w.block == nil {
		return w.write(data, code)
	}
	if len(w.block)+wordSize+len(data) > cap(w.block) {
		if err := w.endBlock(); err != nil {
			return err
		}
	}
	w.block = append(append(w.block, w.descriptor(data, code)...), data...)
	return nil
}

func (w *variableWriter) descriptor(data []byte, code byte) []byte {
	binary.BigEndian.PutUint16(w.word[:], w.dialect.order(uint16(len(data)+w.dialect.counted)))
	w.word[2] = code
	return w.word[:]
}

func (w *variableWriter) write(data []byte, code byte) error {
	_, _ = w.out.Write(w.descriptor(data, code)) // an error stays for the next write
	_, err := w.out.Write(data)
	return err
}

func (w *variableWriter) endBlock() error {
	if len(w.block) == 0 {
		return nil
	}
	err := w.write(w.block, 0)
	w.block = w.block[:0]
	return err
}

func (w *variableWriter) Flush() error {
	if err := w.endBlock(); err != nil {
		return err
	}
	return w.out.Flush()
}
