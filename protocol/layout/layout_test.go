package layout

import (
	"errors"
	"testing"

	"github.com/keyplex/keyplex/protocol/codes"
)

var (
	plain      = Storage{Type: Basic}
	encrypted  = Storage{Type: Large, Encrypted: true}
	noPrefixes = Storage{Type: Basic, Encrypted: true, NoPrefixes: true}
	extended   = Storage{Type: Extended, Encrypted: true}
	compressed = Storage{Type: Extended, Encrypted: true, Compressed: true}
	tape       = Storage{Type: Tape, Encrypted: true}
)

func TestResolve(t *testing.T) {
	for _, c := range []struct {
		on          Storage
		given, want Layout
	}{
		{encrypted, Layout{}, Layout{"U", 0, 27990}},
		{plain, Layout{}, Layout{"U", 0, 27998}},
		{noPrefixes, Layout{}, Layout{"U", 0, 27998}},
		{encrypted, Layout{"", 80, 0}, Layout{"FB", 80, 27920}},
		{encrypted, Layout{"fba", 133, 0}, Layout{"FBA", 133, 27930}},
		{encrypted, Layout{"FB", 13999, 0}, Layout{"FB", 13999, 13999}}, // two fit only without the prefix
		{plain, Layout{"FB", 13999, 0}, Layout{"FB", 13999, 27998}},
		{encrypted, Layout{"FBS", 32760, 0}, Layout{"FBS", 32760, 32760}},
		{encrypted, Layout{"FB", 80, 800}, Layout{"FB", 80, 800}},
		{encrypted, Layout{"F", 16, 0}, Layout{"F", 16, 16}},
		{encrypted, Layout{"V", 12, 0}, Layout{"V", 12, 16}},
		{encrypted, Layout{"VB", 255, 0}, Layout{"VB", 255, 27990}},
		{encrypted, Layout{"VB", 0, 0}, Layout{"VB", 27986, 27990}},
		{encrypted, Layout{"VB", 30000, 0}, Layout{"VB", 30000, 32760}},
		{encrypted, Layout{"VBS", 32767, 100}, Layout{"VBS", 32767, 100}},
		{plain, Layout{"F", 1, 0}, Layout{"F", 1, 1}},
		{extended, Layout{"FB", 1, 0}, Layout{"FB", 1, 27990}},
		{compressed, Layout{"F", 1, 0}, Layout{"F", 1, 1}},
		{tape, Layout{"FB", 2, 0}, Layout{"FB", 2, 32760}},
		{tape, Layout{"FB", 80, 0}, Layout{"FB", 80, 32720}},
	} {
		if got, err := c.given.Resolve(c.on); got != c.want || err != nil {
			t.Errorf("%v on %v resolves to %v, %v; want %v", c.given, c.on, got, err, c.want)
		}
	}
}

func TestRefusals(t *testing.T) {
	for _, c := range []struct {
		on    Storage
		given Layout
		want  codes.Code
	}{
		{encrypted, Layout{"FB", 15, 0}, codes.RecordTooShort},
		{encrypted, Layout{"VB", 11, 0}, codes.RecordTooShort},
		{encrypted, Layout{"", 0, 15}, codes.RecordTooShort},
		{extended, Layout{"F", 15, 0}, codes.RecordTooShort},
		{tape, Layout{"F", 15, 0}, codes.TapeTooShort},
		{tape, Layout{"FB", 1, 0}, codes.TapeTooShort},
		{plain, Layout{"FB", 0, 0}, codes.Invalid},
		{plain, Layout{"FB", -80, 0}, codes.Invalid},
		{plain, Layout{"FB", 32761, 0}, codes.Invalid},
		{plain, Layout{"FB", 80, 81}, codes.Invalid},
		{plain, Layout{"F", 80, 160}, codes.Invalid},
		{plain, Layout{"VB", 80, 83}, codes.Invalid},
		{plain, Layout{"VB", 4, 0}, codes.Invalid},
		{plain, Layout{"VB", 32757, 0}, codes.Invalid},
		{plain, Layout{"VBS", 80, 8}, codes.Invalid},
		{plain, Layout{"U", 80, 0}, codes.Invalid},
		{plain, Layout{"X", 80, 0}, codes.Invalid},
	} {
		if _, err := c.given.Resolve(c.on); !errors.Is(err, c.want) {
			t.Errorf("%v on %v: got %v, want %v", c.given, c.on, err, c.want)
		}
	}
}
