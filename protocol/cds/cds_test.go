package cds

import (
	"encoding/hex"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/keyplex/keyplex/protocol/encrypta"
	"github.com/keyplex/keyplex/protocol/names"
)

// example is the name in IBM's description of the MCDX key.
const example = "IBMUSER.VSAMKS6A.A9012345.B8901234.D789.E334"

func TestPublishedOffsets(t *testing.T) {
	made, cell := time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC), encrypta.Cell{KeyLabel: "K.1", ICV: encrypta.ICV{0xAB}}
	collected := func(c Collected) []byte {
		c.Name, c.Made, c.Bytes = "A.B", made, 2049
		r, err := c.Record("SYS1", made.Add(time.Second))
		if err != nil {
			t.Fatal(err)
		}
		return r
	}
	label, none := "d24bf1"+strings.Repeat("40", 61), strings.Repeat("ff", 96)
	const ibmuser, clock = "c9c2d4e4e2c5d9", "b361183f48000000"
	for name, c := range map[string]struct {
		record []byte
		length int
		fields map[int]string
	}{
		"MCD":       {MCD(example, made, true), 520, map[int]string{0: ibmuser, 44: "0208", 46: "00", 48: clock, 56: clock, 0x1F0: "30", 0x1F1: "173cf4"}},
		"short MCD": {MCD("A.B", made, true), 520, map[int]string{0: "c14bc240", 0x1F0: "20000000"}},
		"lone MCD":  {MCD(example, made, false), 520, map[int]string{0x1F0: "00000000"}},
		"MCDX":      {MCDX(example, made, cell), 440, map[int]string{0: "03" + ibmuser, 41: "173cf4", 44: "01b8", 46: "03", 0x40: "0100", 0x42: label, 0x82: "ab", 0xA0: ibmuser, 200: "c5f3f3f400"}},
		"MCC":       {MCC("A.B", made, cell), 522, map[int]string{0: "c14bc240", 46: "24", 0x173: "40", 0x17C: "0100", 0x17C + 2: label, 0x17C + 66: "ab"}},
		"clear MCC": {MCC("A.B", made, encrypta.Cell{}), 522, map[int]string{0x173: "00", 0x17C: none}},
		"M": {collected(Collected{Encrypted: true, Cell: cell}), 448, map[int]string{
			0: "01c0", 4: "d440", 8: "e2e8e2f1", 12: "000000640100001f", 0x18: "c14bc240", 69: "c4400000000003", 184: "01", 0xEE: "10", 0x160: "0100", 0x162: label, 0x1A2: "ab",
		}},
		"empty M": {collected(Collected{Empty: true, OnTape: true}), 448, map[int]string{69: "e3", 0xEE: "80", 0x160: none}},
		"B":       {collected(Collected{Backup: true, Encrypted: true, Cell: cell}), 324, map[int]string{0: "0144", 4: "c240", 0x18: "c14bc240", 0xB9: "0a", 0xE4: "0100", 0xE6: label, 0x126: "ab"}},
		"kept B":  {collected(Collected{Backup: true, Retained: true}), 324, map[int]string{0xB9: "20", 0xE4: none}},
	} {
		if len(c.record) != c.length {
			t.Fatalf("%s has %d bytes, want %d", name, len(c.record), c.length)
		}
		for at, want := range c.fields {
			if got := hex.EncodeToString(c.record[at:][:len(want)/2]); got != want {
				t.Errorf("%s has %s at %d, want %s", name, got, at, want)
			}
		}
	}
}

func TestKeyRoundTrips(t *testing.T) {
	roundTrip := func(t rapid.TB, name names.DataSet) {
		key := KeyOf(name)
		if got, err := key.Name(); got != name || key.Compressed != (len(name) == 44) {
			t.Fatalf("%s came back as %q, %v, from %+v", name, got, err, key)
		}
	}
	roundTrip(t, example)
	endings := rapid.StringMatching(`([A-Z#$@][A-Z0-9#$@-]{0,2}\.){0,2}[A-Z#$@][A-Z0-9#$@-]{0,3}`)
	rapid.Check(t, func(t *rapid.T) {
		ending := endings.Draw(t, "ending")
		start := strings.Repeat("QUALIF.", 6)[:rapid.IntRange(42, 44).Draw(t, "length")-len(ending)-2]
		roundTrip(t, names.DataSet(start+"X."+ending))
	})
}

func FuzzKeyName(f *testing.F) {
	for _, name := range []names.DataSet{example, "A.B"} {
		key := KeyOf(name)
		f.Add(key.Bytes[:], key.Compressed)
	}
	f.Fuzz(func(t *testing.T, b []byte, compressed bool) {
		key := Key{Compressed: compressed}
		copy(key.Bytes[:], b)
		if name, err := key.Name(); err == nil && (len(name) == 44) != compressed {
			t.Fatalf("%X gives %q", b, name)
		}
	})
}
