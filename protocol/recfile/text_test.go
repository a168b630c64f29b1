package recfile

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"github.com/keyplex/keyplex/protocol/codes"
)

func must(t rapid.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func refused(t *testing.T, err error, code codes.Code, cause string) {
	t.Helper()
	if !errors.Is(err, code) || !strings.Contains(err.Error(), cause) {
		t.Errorf("got %v, want %s with %q", err, code, cause)
	}
}

func readAll(r Reader, err error) ([]string, error) {
	var records []string
	for err == nil {
		var record []byte
		if record, err = r.ReadRecord(); err == nil {
			records = append(records, string(record))
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return records, err
}

func writeAll(t rapid.TB, w Writer, records []string) {
	t.Helper()
	for _, record := range records {
		must(t, w.WriteRecord([]byte(record)))
	}
	must(t, w.Flush())
}

func asText(t rapid.TB, format Text, records []string) string {
	t.Helper()
	var text strings.Builder
	w, err := NewTextWriter(&text, format)
	must(t, err)
	writeAll(t, w, records)
	return text.String()
}

func TestTextHoweverSaved(t *testing.T) {
	format := Text{CodePage: 1140, Length: 4, Fixed: true}
	want := []string{"\x9F\xF1\x40\x40", "\x40\x40\x40\x40", "\x51\x15\xC1\xC2"}
	for _, saved := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		unicode.UTF16(unicode.BigEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			for _, last := range []string{"", end, end + dosEndOfFile} {
				text, err := saved.NewEncoder().String("€1" + end + end + "é\u0085AB" + last)
				must(t, err)
				if got, err := readAll(NewTextReader(strings.NewReader(text), format)); err != nil || !slices.Equal(got, want) {
					t.Errorf("%q gives %X, %v", text, got, err)
				}
			}
		}
	}
	if got := asText(t, format, want); got != "€1\n\né\u0085AB\n" {
		t.Errorf("wrote %q", got)
	}
}

func TestLineEndSplitBetweenReads(t *testing.T) {
	got, err := readAll(NewTextReader(iotest.OneByteReader(strings.NewReader(strings.Repeat("A\r\n", 400))), Text{}))
	if err != nil || !slices.Equal(got, slices.Repeat([]string{"\xC1"}, 400)) {
		t.Errorf("%d records, %v", len(got), err)
	}
}

func TestTextRefusals(t *testing.T) {
	for text, cause := range map[string]string{
		"four\nfive!\n":                    "line 2 is longer",
		"a\n" + strings.Repeat("é", 1<<18): "line 2 is longer",
		"a\r\nb\r\nc€":                     "line 3, column 2: IBM-1047 has no character U+20AC",
		"caf\xE9\n":                        "line 1, column 4: the text is not valid",
		"\xFF\xFEa\x00\n\x00\x00\xD8b\x00": "line 2, column 1: the text is not valid",
		"\xFF\xFEa\x00b":                   "line 1, column 2: the text is not valid",
		"\xFF\xFE\x00\x00a\x00\x00\x00":    "UTF-32",
	} {
		_, err := readAll(NewTextReader(strings.NewReader(text), Text{Length: 4}))
		refused(t, err, codes.Invalid, cause)
	}
	w, err := NewTextWriter(io.Discard, Text{})
	must(t, err)
	refused(t, w.WriteRecord([]byte{0xC1, 0x25}), codes.Invalid, "record 1 holds a line end")
	refused(t, w.WriteRecord([]byte{0x0D}), codes.Invalid, "record 2 holds a line end")

	broken := io.MultiReader(strings.NewReader(strings.Repeat("a", 600)), iotest.ErrReader(io.ErrClosedPipe))
	if got, err := readAll(NewTextReader(broken, Text{})); len(got) > 0 || !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("a failed read gives %d records and %v", len(got), err)
	}
}

func TestTextRoundTrip(t *testing.T) {
	character := rapid.ByteMin(1).Filter(func(b byte) bool { return b != 0x25 && b != 0x0D })
	rapid.Check(t, func(t *rapid.T) {
		format, shortest := Text{CodePage: 1141, Length: rapid.IntRange(1, 30).Draw(t, "length"), Fixed: rapid.Bool().Draw(t, "fixed")}, 0
		if format.Fixed {
			shortest = format.Length
		}
		record := rapid.Map(rapid.SliceOfN(character, shortest, format.Length), func(b []byte) string { return string(b) })
		want := rapid.SliceOf(record).Draw(t, "records")
		if got, err := readAll(NewTextReader(strings.NewReader(asText(t, format, want)), format)); err != nil || !slices.Equal(got, want) {
			t.Fatalf("read %X, %v", got, err)
		}
	})
}

func TestNoAllocationForARecord(t *testing.T) {
	format := Text{Length: 80, Fixed: true}
	var blocks bytes.Buffer
	lines, err1 := NewTextReader(strings.NewReader(strings.Repeat("a line\n", 200)), format)
	toBlocks, err2 := NewVariableWriter(&blocks, BDW)
	toText, err3 := NewTextWriter(io.Discard, format)
	must(t, errors.Join(err1, err2, err3))
	pump := func(r Reader, w Writer) {
		var err error
		allocations := testing.AllocsPerRun(100, func() {
			record, readErr := r.ReadRecord()
			err = errors.Join(err, readErr, w.WriteRecord(record))
		})
		if err = errors.Join(err, w.Flush()); err != nil || allocations > 0 {
			t.Fatalf("%T to %T: %v allocations, %v", r, w, allocations, err)
		}
	}
	pump(lines, toBlocks)
	records, err := NewVariableReader(&blocks, Detect, 0)
	must(t, err)
	pump(records, toText)
}

func FuzzText(f *testing.F) {
	format := Text{CodePage: 1140, Length: 20}
	f.Add(asText(f, format, []string{"\xC1\x9F", ""}))
	f.Add("\xFF\xFEa\x00\r\x00\n\x00")
	f.Fuzz(func(t *testing.T, text string) {
		records, err := readAll(NewTextReader(strings.NewReader(text), format))
		if err != nil && !errors.Is(err, codes.Invalid) {
			t.Fatal(err)
		}
		again, err := readAll(NewTextReader(strings.NewReader("\uFEFF"+asText(t, format, records)), format))
		if err != nil || !slices.Equal(again, records) {
			t.Fatalf("%X reads back as %X, %v", records, again, err)
		}
	})
}

func BenchmarkText(b *testing.B) {
	format := Text{Length: 80, Fixed: true}
	text := strings.Repeat("       MOVE CUSTOMER-NAME TO REPORT-LINE AFTER ADVANCING 2 LINES.\n", 1<<17)
	b.SetBytes(int64(len(text)))
	for b.Loop() {
		r, err := NewTextReader(strings.NewReader(text), format)
		for err == nil {
			_, err = r.ReadRecord()
		}
		if !errors.Is(err, io.EOF) {
			b.Fatal(err)
		}
	}
}
