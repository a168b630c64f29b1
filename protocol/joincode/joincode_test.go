package joincode

import (
	"bytes"
	"crypto/ed25519"
	"reflect"
	"slices"
	"testing"

	"github.com/keyplex/keyplex/protocol/identity"
)

func TestCode(t *testing.T) {
	want := Code{identity.Fingerprint{1}, ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), "node2", []string{"a:1", "[::1]:2"}}
	text := Format(want)
	mailed := bytes.Join(slices.Collect(slices.Chunk(bytes.ToUpper(text), 60)), []byte("\r\n  "))
	if got, err := Parse(mailed); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	for i := range len(text) - 2 {
		if _, err := Parse(slices.Delete(bytes.Clone(text), i, i+1)); err == nil {
			t.Errorf("it parses without character %d", i)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(Format(Code{identity.Fingerprint{1}, ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), "node2", []string{"a:1"}}))
	f.Fuzz(func(t *testing.T, text []byte) {
		if code, err := Parse(text); err == nil {
			if again, err := Parse(Format(code)); !reflect.DeepEqual(again, code) {
				t.Errorf("%+v comes back as %+v, %v", code, again, err)
			}
		}
	})
}
