package layout

import (
	"errors"
	"testing"

	"github.com/keyplex/keyplex/protocol/codes"
)

func TestResolve(t *testing.T) {
	for given, want := range map[Layout]Layout{
		{}:                  {Undefined, 0, 27990},
		{"", 80, 0}:         {FixedBlocked, 80, 27920},
		{"fb", 133, 0}:      {FixedBlocked, 133, 27930},
		{"FB", 13999, 0}:    {FixedBlocked, 13999, 13999}, // two would fit only without the prefix
		{"FB", 32760, 0}:    {FixedBlocked, 32760, 32760},
		{"FB", 80, 800}:     {FixedBlocked, 80, 800},
		{"F", 16, 0}:        {Fixed, 16, 16},
		{Undefined, 0, 100}: {Undefined, 0, 100},
	} {
		if got, err := given.Resolve(); got != want || err != nil {
			t.Errorf("%v resolves to %v, %v; want %v", given, got, err, want)
		}
	}
	for given, want := range map[Layout]codes.Code{
		{"FB", 15, 0}:    codes.RecordTooShort,
		{"", 0, 15}:      codes.RecordTooShort,
		{"FB", 0, 0}:     codes.Invalid,
		{"FB", -80, 0}:   codes.Invalid,
		{"FB", 32761, 0}: codes.Invalid,
		{"FB", 80, 81}:   codes.Invalid,
		{"F", 80, 160}:   codes.Invalid,
		{"U", 80, 0}:     codes.Invalid,
		{"X", 80, 0}:     codes.Invalid,
	} {
		if _, err := given.Resolve(); !errors.Is(err, want) {
			t.Errorf("%v: got %v, want %v", given, err, want)
		}
	}
}
