package encrypta

import (
	"encoding/hex"
	"errors"
	"strings"
	"testing"

	"github.com/keyplex/keyplex/protocol/codes"
)

var sample = Cell{KeyLabel: "PAY.$#@9", ICV: ICV{1, 2, 3, 4, 5, 6, 7, 8}, Verification: [16]byte{0xAA, 15: 0xBB}, NoPrefixes: true}

func TestLayout(t *testing.T) {
	want := "0100" + "d7c1e84b5b7b7cf9" + strings.Repeat("40", 56) + "0102030405060708" + "02" +
		"aa0000000000000000000000000000bb" + "c080" + "000000"
	if got := hex.EncodeToString(sample.Bytes()); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	if got, err := Parse(sample.Bytes()); got != sample || err != nil {
		t.Errorf("it parses as %+v, %v", got, err)
	}
}

func TestBadFields(t *testing.T) {
	for _, offset := range []int{0, 1, 2, 74, 91} {
		b := sample.Bytes()
		b[offset] ^= 0xC4
		if _, err := Parse(b); !errors.Is(err, codes.BadCell) {
			t.Errorf("with byte %d changed: %v", offset, err)
		}
	}
	if _, err := Parse(sample.Bytes()[1:]); !errors.Is(err, codes.BadCell) {
		t.Errorf("with 95 bytes: %v", err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample.Bytes())
	f.Add(Cell{}.Bytes())
	f.Fuzz(func(t *testing.T, b []byte) {
		cell, err := Parse(b)
		if err != nil {
			return
		}
		if again, err := Parse(cell.Bytes()); again != cell || err != nil || cell.Encrypts() != (b[0] == algorithmAES) {
			t.Errorf("%+v comes back as %+v, %v", cell, again, err)
		}
	})
}
