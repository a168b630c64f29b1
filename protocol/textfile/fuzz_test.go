package textfile

import (
	"bytes"
	"testing"
)

func FuzzText(f *testing.F) {
	f.Add([]byte("\xff\xfea\x00 \x00=\x00 \x001\x00\r\x00\n\x00"))
	f.Add([]byte("\uFEFFa = 1\r\n[b]\rc = 'd'\x1a"))
	f.Fuzz(func(t *testing.T, text []byte) {
		before := bytes.Clone(text)
		if out := Normalize(text); bytes.ContainsRune(out, '\r') || !bytes.Equal(text, before) {
			t.Errorf("%q gives %q, and is left as %q", before, out, text)
		}
		var settings struct{ A int }
		if err := DecodeTOML(text, &settings); err != nil && err.Error() == "" {
			t.Error("an error says nothing")
		}
	})
}
