package crypt

import (
	"errors"
	"testing"

	"github.com/keyplex/keyplex/accel/xts"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/encrypta"
	"github.com/keyplex/keyplex/protocol/iggenc"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
)

func TestFailuresOfTheCipherHaveCodes(t *testing.T) {
	grant := &api.KeyGrant{Protection: api.Protection_PROTECTION_AGENT, XtsKey: append(make([]byte, xts.KeySize-1), 1)}
	c, err := New(nil, encrypta.Cell{}, grant)
	if err != nil {
		t.Fatal(err)
	}
	// The grant has been wiped, and XTS takes no key whose halves are equal.
	if _, err := New(nil, encrypta.Cell{}, grant); !errors.Is(err, codes.CipherUnusable) {
		t.Errorf("a wiped key gives %v", err)
	}
	c.Wipe()
	block := make([]byte, xts.MinSize)
	if err := iggenc.Encrypt.Explain(c.Encrypt(t.Context(), []xts.Block{{Dst: block, Src: block}})); !errors.Is(err, codes.CipherFailed) || !errors.Is(err, iggenc.CipherFailed) {
		t.Errorf("a wiped cipher gives %v", err)
	}
}
