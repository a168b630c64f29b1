package xmit

import (
	"bufio"
	"bytes"
	"io"

	"github.com/keyplex/keyplex/protocol/ebcdic"
)

const (
	// cardSize is the record length of an XMIT file on z/OS.
	cardSize    = 80
	segmentData = 253
)

// Write writes the transmission, padded to whole cards.
func (t *Transmission) Write(out io.Writer) error {
	w := writer{Writer: bufio.NewWriterSize(out, 256<<10)}
	w.record(control, t.Header.append(named(header)))
	for _, remark := range t.remarks {
		w.record(control, remark)
	}
	for i, f := range t.Files {
		for _, step := range f.Steps {
			w.record(control, step.append(be.AppendUint32(named(description), uint32(i+1))))
		}
	}
	for _, f := range t.Files {
		w.record(control, f.Start.append(named(start)))
		for record := range f.Records {
			w.record(0, record)
		}
	}
	w.record(control, named(trailer))
	w.put(bytes.Repeat([]byte{ebcdic.Blank}, (cardSize-w.written%cardSize)%cardSize))
	return w.Flush()
}

func named(name string) []byte {
	b := make([]byte, nameSize)
	ebcdic.PutField(b, name)
	return b
}

type writer struct {
	*bufio.Writer
	written int
}

func (w *writer) record(kind byte, data []byte) {
	for flags := kind | first; ; flags = kind {
		n := min(len(data), segmentData)
		if n == len(data) {
			flags |= last
		}
		w.put(append(w.AvailableBuffer(), byte(2+n), flags))
		w.put(data[:n])
		if data = data[n:]; len(data) == 0 {
			return
		}
	}
}

func (w *writer) put(b []byte) {
	_, _ = w.Write(b) // Flush reports it
	w.written += len(b)
}
