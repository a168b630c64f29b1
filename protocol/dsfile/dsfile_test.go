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
	Layout: layout.Layout{Format: layout.Undefined, BlockSize: 100},
	Cell:   encrypta.Cell{KeyLabel: "KEY", ICV: encrypta.ICV{9}},
}

func build(lengths []int) []byte {
	file, framer := sample.Bytes(), NewFramer(sample)
	for _, length := range lengths {
		frame := framer.Next(bytes.Repeat([]byte{byte(length)}, FrameSize(length)), length)
		framer.Seal(frame)
		file = append(file, frame...)
	}
	return append(file, framer.Trailer()...)
}

// scan shows the scanner a little more of the file whenever it asks.
func scan(file []byte, step int) (lengths []int, err error) {
	header, err := ParseHeader(file)
	if err != nil {
		return nil, err
	}
	scanner := NewScanner(header)
	for end := HeaderSize; ; {
		switch frame, err := scanner.Next(file[scanner.Offset():end], end == len(file)); {
		case errors.Is(err, ErrShortBuffer):
			end = min(end+step, len(file))
		case errors.Is(err, io.EOF):
			return lengths, nil
		case err != nil:
			return lengths, err
		default:
			lengths = append(lengths, frame.Length())
		}
	}
}

func TestEveryChangeIsFound(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		lengths := rapid.SliceOfN(rapid.IntRange(1, 100), 0, 20).Draw(t, "lengths")
		file, step := build(lengths), rapid.IntRange(1, 300).Draw(t, "step")
		if got, err := scan(file, step); err != nil || !slices.Equal(got, lengths) {
			t.Fatalf("got %v, %v", got, err)
		}
		at := rapid.IntRange(0, len(file)-1).Draw(t, "at")
		flipped := bytes.Clone(file)
		flipped[at] ^= rapid.ByteMin(1).Draw(t, "bits")
		for name, damaged := range map[string][]byte{"flipped": flipped, "cut": file[:at], "longer": append(file, 0)} {
			got, err := scan(damaged, step)
			if err == nil || !slices.Equal(got, lengths[:len(got)]) {
				t.Fatalf("%s: got %v, %v", name, got, err)
			}
		}
	})
}

// Stored files must stay readable, so the bytes of version 1 never change.
func TestVersion1(t *testing.T) {
	file := build([]int{100, 100, 7})
	if sum := sha256.Sum256(file); hex.EncodeToString(sum[:8]) != "36c8361f8b126a63" {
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
