package xmit

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/ebcdic"
)

func transmit(records ...[]byte) []byte {
	step := Units{}.WithText(Utility, "INMCOPY").WithText(Name, "A.B.C").WithNumber(Size, 1234567)
	t := Transmission{Header: NewHeader(time.Unix(0, 0)), Files: []File{{Steps: []Units{step}, Records: slices.Values(records)}}}
	var b bytes.Buffer
	_ = t.Write(&b) // a buffer takes all
	return b.Bytes()
}

func TestRecordsComeBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var records [][]byte
		for i, length := range rapid.SliceOf(rapid.SampledFrom([]int{0, 1, 252, 253, 254, 506, 507, 32760})).Draw(t, "lengths") {
			records = append(records, bytes.Repeat([]byte{byte(i), 0xE0, 7}, length)[:length])
		}
		file := transmit(records...)
		read, err := Parse(file)
		if err != nil || len(file)%80 != 0 {
			t.Fatalf("%d bytes: %v", len(file), err)
		}
		f := read.Files[0]
		if !slices.EqualFunc(slices.Collect(f.Records), records, bytes.Equal) || f.Steps[0].Text(Name) != "A.B.C" || f.Steps[0].Number(Size) != 1234567 {
			t.Fatal("the content changed")
		}
	})
}

func TestEveryCutIsFound(t *testing.T) {
	file := bytes.TrimRight(transmit(make([]byte, 600)), "\x40")
	for n := 8; n < len(file); n++ {
		if _, err := Parse(bytes.Clone(file[:n])); !errors.Is(err, codes.Damaged) || !strings.Contains(err.Error(), "is cut") {
			t.Fatalf("cut to %d bytes: %v", n, err)
		}
	}
}

func TestTextTransferIsNamed(t *testing.T) {
	file := transmit(make([]byte, 600))
	for how, spoiled := range map[string][]byte{
		"converted": []byte(ebcdic.Field(file)),
		"CRLF":      bytes.Join(slices.Collect(slices.Chunk(file, 80)), []byte("\r\n")),
		"LF":        bytes.Join(slices.Collect(slices.Chunk(file, 80)), []byte("\n")),
	} {
		if _, err := Parse(spoiled); err == nil || !strings.Contains(err.Error(), "transferred as text") {
			t.Errorf("%s: %v", how, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(transmit([]byte("one"), make([]byte, 300)))
	f.Fuzz(func(t *testing.T, file []byte) {
		read, err := Parse(bytes.Clone(file))
		if err != nil {
			return
		}
		var once, twice bytes.Buffer
		_ = read.Write(&once)
		if read, err = Parse(bytes.Clone(once.Bytes())); err != nil {
			t.Fatal(err)
		}
		if _ = read.Write(&twice); !bytes.Equal(once.Bytes(), twice.Bytes()) {
			t.Fatal("a second copy differs from the first")
		}
	})
}
