package trail

import (
	"bufio"
	"bytes"
	"encoding/json"
	"io"

	"github.com/keyplex/keyplex/protocol/codes"
)

const (
	version      = 1
	maxLineBytes = 64 << 10
)

// A line of an export holds a manifest, a record or a seal.
type line struct {
	Version  int       `json:"keyplex_audit,omitempty"`
	Manifest *Manifest `json:"manifest,omitempty"`
	*Record
	// The chain after the record, by which the place of an edit is found.
	Hash *Hash `json:"hash,omitempty"`
	Seal *Seal `json:"seal,omitempty"`
}

func (l line) encode() ([]byte, error) {
	var b bytes.Buffer
	encoder := json.NewEncoder(&b)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(l)
	return b.Bytes(), err
}

// decodeLine takes only the spelling that was written. JSON has others, such as
// a field given twice, that would verify and yet mislead a reader.
func decodeLine(text []byte) (l line, ok bool) {
	if json.Unmarshal(text, &l) != nil {
		return l, false
	}
	if l.Record != nil {
		l.Time = timeOf(l.Time.UnixMicro())
	}
	again, err := l.encode()
	return l, err == nil && bytes.Equal(again[:len(again)-1], text)
}

// Writer writes an export, and checks the chain as it goes.
type Writer struct {
	out      *bufio.Writer
	manifest Manifest
	next     uint64
	hash     Hash
}

// NewWriter starts an export of what the manifest names.
func NewWriter(out io.Writer, m Manifest) (*Writer, error) {
	w := &Writer{out: bufio.NewWriter(out), manifest: m, next: m.First, hash: m.Previous}
	return w, w.write(line{Version: version, Manifest: &m})
}

// Done reports whether the manifest's last record has been written.
func (w *Writer) Done() bool { return w.next > w.manifest.Last }

// Record adds the next record.
func (w *Writer) Record(r Record) error {
	if r.Sequence != w.next {
		return codes.Superseded.Because("audit record %d was dropped while the trail was being exported", w.next).Try("export it again")
	}
	w.next, w.hash = w.next+1, w.hash.Next(r)
	return w.write(line{Record: &r, Hash: &w.hash})
}

// Seal adds the seal of the record just written.
func (w *Writer) Seal(s Seal) error { return w.write(line{Seal: &s}) }

// Close ends the export. It fails if the records were not those of the manifest.
func (w *Writer) Close() error {
	if err := w.out.Flush(); err != nil {
		return err
	}
	if w.hash != w.manifest.Hash {
		return codes.Damaged.Because("the cluster's audit records %d to %d do not give the hash that it signed", w.manifest.First, w.manifest.Last).
			Try("export to standard output, through each node in turn, and run keyplex audit verify on each")
	}
	return nil
}

func (w *Writer) write(l line) error {
	text, err := l.encode()
	if err == nil {
		_, err = w.out.Write(text)
	}
	return err
}
