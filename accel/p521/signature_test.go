package p521

import (
	"bytes"
	"encoding/asn1"
	"errors"
	"math/big"
	"testing"

	"pgregory.net/rapid"

	"github.com/keyplex/keyplex/accel/p521/internal/edge"
)

func marshal(tb tester, integers ...*big.Int) []byte {
	der, err := asn1.Marshal(integers)
	if err != nil {
		tb.Fatal(err)
	}
	return der
}

func TestASN1(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r, s := edge.Below(t, order), edge.Below(t, order)
		sig, der := signature(r, s), marshal(t, r, s)
		if got := sig.ASN1(); !bytes.Equal(got, der) {
			t.Fatalf("got %x, want %x", got, der)
		}
		got, err := ParseASN1(der)
		if inRange := r.Sign() > 0 && s.Sign() > 0; (err == nil) != inRange || inRange && got != sig {
			t.Fatalf("%x parses as %x, %v", der, got, err)
		}
	})
}

func TestBadASN1(t *testing.T) {
	one := big.NewInt(1)
	for name, tc := range map[string]struct {
		der  []byte
		want error
	}{
		"empty":          {nil, errNotDER},
		"one integer":    {marshal(t, one), errNotDER},
		"three integers": {marshal(t, one, one, one), errNotDER},
		"trailing byte":  {append(marshal(t, one, one), 0), errNotDER},
		"negative":       {marshal(t, one, big.NewInt(-1)), errNotDER},
		"padded integer": {[]byte{0x30, 7, 2, 2, 0, 1, 2, 1, 1}, errNotDER},
		"padded length":  {[]byte{0x30, 0x81, 6, 2, 1, 1, 2, 1, 1}, errNotDER},
		"n":              {marshal(t, order, one), errRange},
		"67 bytes":       {marshal(t, one, new(big.Int).Lsh(one, 528)), errRange},
	} {
		if _, err := ParseASN1(tc.der); !errors.Is(err, tc.want) || !errors.Is(err, ErrInvalidSignature) {
			t.Errorf("%s: got %v, want %v", name, err, tc.want)
		}
	}
}
