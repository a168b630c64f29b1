package recfm

import (
	"bytes"
	"encoding/hex"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"pgregory.net/rapid"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/layout"
)

// A shelf is a Sink with room for three blocks at a time.
type shelf struct {
	size   int
	room   []byte
	blocks [][]byte
}

func (s *shelf) Room() ([]byte, error) {
	if s.room = s.room[:len(s.room)/s.size*s.size]; len(s.room) == 0 {
		s.room = make([]byte, 3*s.size)
	}
	return s.room, nil
}

func (s *shelf) Take(n int) { s.blocks, s.room = append(s.blocks, s.room[:n]), s.room[n:] }

func readerOf(l layout.Layout, blocks [][]byte) *Reader {
	return NewReader(l, func() (block []byte, _ error) {
		if len(blocks) == 0 {
			return nil, io.EOF
		}
		block, blocks = blocks[0], blocks[1:]
		return block, nil
	})
}

func readAll(r *Reader) (records [][]byte, _ error) {
	for {
		record, err := r.Next()
		if errors.Is(err, io.EOF) {
			return records, nil
		} else if err != nil {
			return records, err
		}
		records = append(records, bytes.Clone(record))
	}
}

func same(a, b [][]byte) bool { return slices.EqualFunc(a, b, bytes.Equal) }

func unhex(text string) (blocks [][]byte) {
	for field := range strings.FieldsSeq(text) {
		block, _ := hex.DecodeString(strings.ReplaceAll(field, "_", ""))
		blocks = append(blocks, block)
	}
	return blocks
}

func TestKnownBlocks(t *testing.T) {
	records := unhex("aabb 112233445566 cc")
	for l, want := range map[layout.Layout]string{
		{Format: "V", RecordLength: 10, BlockSize: 20}:   "000a0000_00060000aabb 000e0000_000a0000112233445566 00090000_00050000cc",
		{Format: "VB", RecordLength: 10, BlockSize: 20}:  "00140000_00060000aabb_000a0000112233445566 00090000_00050000cc",
		{Format: "VS", RecordLength: 10, BlockSize: 10}:  "000a0000_00060000aabb 000a0000_000601001122 000a0000_000603003344 000a0000_000602005566 00090000_00050000cc",
		{Format: "VBS", RecordLength: 10, BlockSize: 17}: "00110000_00060000aabb_00070100112233 00100000_00070200445566_00050000cc",
		{Format: "U", BlockSize: 10}:                     "aabb 112233445566 cc",
	} {
		s := &shelf{size: l.BlockSize}
		w := NewWriter(l, s)
		if err := errors.Join(w.Put(records[0]), w.Put(records[1]), w.Put(records[2]), w.Flush()); err != nil || !same(s.blocks, unhex(want)) {
			t.Errorf("%v: got %x, %v; want %s", l, s.blocks, err, want)
		}
	}
}

func TestEveryFormatRoundTrips(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l := layout.Layout{Format: rapid.SampledFrom([]layout.Format{"F", "FB", "FBS", "V", "VB", "VS", "VBS", "U"}).Draw(t, "recfm")}
		l.RecordLength = rapid.IntRange(5, 60).Draw(t, "lrecl")
		shortest := 0
		switch l.BlockSize = l.RecordLength + rapid.IntRange(4, 100).Draw(t, "spare"); {
		case l.Format == "F":
			l.BlockSize, shortest = l.RecordLength, l.RecordLength
		case l.Format.IsFixed():
			l.BlockSize, shortest = l.BlockSize-l.BlockSize%l.RecordLength, l.RecordLength
		case l.Format.IsSpanned():
			l.BlockSize = rapid.IntRange(9, 80).Draw(t, "blksize")
		case l.Format == "U":
			l.RecordLength, shortest = 0, 1
		}
		records := rapid.SliceOf(rapid.SliceOfN(rapid.Byte(), shortest, l.MaxData())).Draw(t, "records")

		put, streamed := &shelf{size: l.BlockSize}, &shelf{size: l.BlockSize}
		w := NewWriter(l, put)
		var stream []byte
		for _, record := range records {
			if w.Put(make([]byte, l.MaxData()+1)) == nil || w.Put(record) != nil {
				t.Fatal("a long record was taken, or a sound one refused")
			}
			if l.Format.IsVariable() {
				stream, _ = Stream(stream, record)
			} else {
				stream = append(stream, record...)
			}
		}
		if err := w.Flush(); err != nil || w.Records() != int64(len(records)) {
			t.Fatalf("%d records, %v", w.Records(), err)
		}
		if got, err := readAll(readerOf(l, put.blocks)); err != nil || !same(got, records) {
			t.Fatalf("got %x, %v", got, err)
		}

		checker, counted := Checker{Layout: l}, 0
		for _, block := range put.blocks {
			n, err := checker.Block(block)
			if counted += n; err != nil {
				t.Fatal(err)
			}
		}
		if counted != len(records) || checker.End() != nil {
			t.Fatalf("the checker counts %d records: %v", counted, checker.End())
		}

		w = NewWriter(l, streamed)
		half := len(stream) / 2
		_, first := w.Write(stream[:half])
		_, second := w.ReadFrom(iotest.OneByteReader(bytes.NewReader(stream[half:])))
		if l.Format == "U" {
			put.blocks = slices.Collect(slices.Chunk(stream, l.BlockSize))
		}
		if err := errors.Join(first, second, w.Flush()); err != nil || !same(streamed.blocks, put.blocks) {
			t.Fatalf("as a stream: got %x, %v; want %x", streamed.blocks, err, put.blocks)
		}
	})
}

func TestBadBlocksAreNamed(t *testing.T) {
	l := layout.Layout{Format: "VBS", RecordLength: 100, BlockSize: 100}
	for blocks, says := range map[string]string{
		"0009":                    "too short",
		"000a0000_00050000cc":     "descriptor word says 10",
		"00090000_00060000cc":     "claims 6 bytes",
		"00090000_00050400cc":     "segment code X'04'",
		"00090000_00050200cc":     "out of order",
		"00090000_00050100cc":     "ends inside a spanned record",
		"00040000 00060000_0005":  "block 2 is not of RECFM VBS: it ends inside",
		"80000009_00030000cc 00 ": "claims 3 bytes",
	} {
		if _, err := readAll(readerOf(l, unhex(blocks))); !errors.Is(err, codes.Damaged) || !strings.Contains(err.Error(), says) {
			t.Errorf("%s: got %v, want %q", blocks, err, says)
		}
	}
}

func TestOverwriteAndResume(t *testing.T) {
	l, blocks := layout.Layout{Format: "VBS"}, unhex("000b0000_00070100112233 00100000_00070200445566_00050000cc")
	r := readerOf(l, blocks)
	if _, err := r.Next(); err != nil || r.Overwrite([]byte{1}) || !r.Overwrite([]byte{1, 2, 3, 4, 5, 6}) {
		t.Fatalf("only a record of the same length must be taken: %v", err)
	}
	if got, err := readAll(readerOf(l, blocks)); err != nil || !same(got, unhex("010203040506 cc")) {
		t.Errorf("got %x, %v", got, err)
	}
	r = readerOf(l, blocks[1:])
	r.Resume(1)
	if got, err := readAll(r); err != nil || !same(got, unhex("cc")) {
		t.Errorf("from the second block: got %x, %v", got, err)
	}
}

func TestAlike(t *testing.T) {
	old := unhex("000f0000_00060000aabb_00050000cc")[0]
	for block, want := range map[string]bool{
		"000f0000_000600001122_0005000033": true,
		"000f0000_0005000011_000600002233": false,
		"000f0000_00060000aabb_00050100cc": false,
		"000e0000_00060000aabb_00050000cc": false,
		"000f0000_00060000aabb_00050000":   false,
	} {
		if Alike(layout.Layout{Format: "VBS"}, old, unhex(block)[0]) != want {
			t.Errorf("%s: want %t", block, want)
		}
	}
}

// What the checker lets into a data set, the reader must be able to take out.
func FuzzBlocks(f *testing.F) {
	f.Add(unhex("000b0000_00070100112233")[0], unhex("00100000_00070200445566_00050000cc")[0])
	f.Add(unhex("80000009_00050000cc")[0], unhex("00040000")[0])
	f.Fuzz(func(t *testing.T, first, second []byte) {
		for _, format := range []layout.Format{"FB", "VB", "VBS", "U"} {
			c := Checker{Layout: layout.Layout{Format: format, RecordLength: 11, BlockSize: 44}}
			records, err := readAll(readerOf(c.Layout, [][]byte{first, second}))
			n, firstErr := c.Block(first)
			m, secondErr := c.Block(second)
			if errors.Join(firstErr, secondErr, c.End()) == nil && (err != nil || len(records) != n+m) {
				t.Errorf("%s: the checker counts %d records, and the reader gets %d: %v", format, n+m, len(records), err)
			}
		}
	})
}
