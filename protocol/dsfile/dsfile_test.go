package dsfile

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/keyplex/keyplex/protocol/encrypta"
	"github.com/keyplex/keyplex/protocol/layout"
)

var sample = Header{
	Name: "ADMIN.DATA", Generation: 0x0102030405060708,
	Layout:  layout.Layout{Format: layout.Undefined, BlockSize: 100},
	Storage: layout.Storage{Type: layout.Extended, Encrypted: true, Compressed: true},
	Cell:    encrypta.Cell{KeyLabel: "KEY", ICV: encrypta.ICV{9}},
}

// build compresses the blocks of even length to half, and ends a part of the
// file after each of 7 bytes.
func build(lengths []int) []byte {
	file, framer := sample.Bytes(), NewFramer(sample, Start())
	for _, length := range lengths {
		frame := framer.Next(bytes.Repeat([]byte{byte(length)}, MaxFrameSize(length)), length, (1-length%2)*length/2, true)
		framer.Seal(frame)
		if file = append(file, frame...); length == 7 {
			file = append(file, framer.End(1)...)
			framer = NewFramer(sample, resume(file))
		}
	}
	return append(file, framer.End(2)...)
}

func resume(file []byte) Mark {
	mark, err := ParseTrailer(sample, file[len(file)-TrailerSize:], int64(len(file)))
	if err != nil {
		panic(err)
	}
	return mark
}

// scan shows the scanner a little more of the file whenever it asks.
func scan(file []byte, length, step int) (lengths []int, err error) {
	header, err := ParseHeader(file)
	if err != nil {
		return nil, err
	}
	scanner := NewScanner(header, Start(), int64(length))
	for end := HeaderSize; ; {
		switch frame, err := scanner.Next(file[scanner.Totals().Stored:end], end == len(file)); {
		case errors.Is(err, ErrShortBuffer):
			end = min(end+step, len(file))
		case errors.Is(err, io.EOF):
			return lengths, nil
		case err != nil:
			return lengths, err
		case frame != nil:
			lengths = append(lengths, frame.Length())
		}
	}
}

func TestEveryChangeIsFound(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		lengths := rapid.SliceOfN(rapid.IntRange(1, 100), 0, 20).Draw(t, "lengths")
		file, step := build(lengths), rapid.IntRange(1, 300).Draw(t, "step")
		if got, err := scan(append(bytes.Clone(file), "never committed"...), len(file), step); err != nil || !slices.Equal(got, lengths) {
			t.Fatalf("got %v, %v", got, err)
		}
		at := rapid.IntRange(0, len(file)-1).Draw(t, "at")
		flipped := bytes.Clone(file)
		flipped[at] ^= rapid.ByteMin(1).Draw(t, "bits")
		for name, damaged := range map[string][]byte{"flipped": flipped, "cut": file[:at]} {
			got, err := scan(damaged, len(file), step)
			if err == nil || !slices.Equal(got, lengths[:len(got)]) {
				t.Fatalf("%s: got %v, %v", name, got, err)
			}
		}
	})
}

// Stored files must stay readable, so the bytes of version 1 never change.
func TestVersion1(t *testing.T) {
	file := build([]int{100, 100, 7})
	if sum := sha256.Sum256(file); hex.EncodeToString(sum[:8]) != "087d3b0d45a5255f" {
		t.Errorf("the format has changed: its sum is %x", sum[:8])
	}
	if header, err := ParseHeader(file); header != sample || err != nil {
		t.Errorf("the header parses as %+v, %v", header, err)
	}
	file[9] = 2
	if _, err := ParseHeader(file); err == nil || !strings.Contains(err.Error(), "version 2") {
		t.Errorf("a later version gives %v", err)
	}
}

func FuzzScan(f *testing.F) {
	f.Add(build([]int{100, 7, 33}))
	f.Fuzz(func(t *testing.T, file []byte) {
		lengths, _ := scan(file, len(file), 50)
		if header, _ := ParseHeader(file); len(lengths) > 0 && slices.Max(lengths) > header.Layout.BlockSize {
			t.Errorf("blocks of %v bytes are accepted", lengths)
		}
	})
}
