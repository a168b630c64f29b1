package p521

import (
	"bytes"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"sync"
	"testing"
)

func TestBadPrivateKeys(t *testing.T) {
	for cause, scalars := range map[string][][]byte{
		"want 66":             {nil, make([]byte, 65), make([]byte, 67)},
		"not below the order": {encode(new(big.Int)), encode(order), bytes.Repeat([]byte{0xff}, 66)},
	} {
		for _, scalar := range scalars {
			if _, err := NewPrivateKey(scalar); err == nil || !strings.Contains(err.Error(), cause) {
				t.Errorf("scalar %x: got %v, want %q", scalar, err, cause)
			}
		}
	}
}

func TestBadPublicKeys(t *testing.T) {
	x, y, zero := params.Gx, params.Gy, new(big.Int)
	for name, tc := range map[string]struct {
		point []byte
		want  error
	}{
		"empty":             {nil, errPointForm},
		"infinity":          {[]byte{0}, errPointForm},
		"compressed":        {slices.Concat([]byte{2}, encode(x)), errPointForm},
		"hybrid":            {slices.Concat([]byte{6}, encode(x), encode(y)), errPointForm},
		"infinity as zeros": {encodePoint(zero, zero), errOffCurve},
		"off the curve":     {encodePoint(x, new(big.Int).Add(y, big.NewInt(1))), errOffCurve},
		"x + p":             {encodePoint(new(big.Int).Add(x, params.P), y), errOffCurve},
		"y + p":             {encodePoint(x, new(big.Int).Add(y, params.P)), errOffCurve},
	} {
		if _, err := NewPublicKey(tc.point); !errors.Is(err, tc.want) {
			t.Errorf("%s: got %v, want %v", name, err, tc.want)
		}
	}
}

func TestExtremeKeys(t *testing.T) {
	eachPath(t, func(t *testing.T, p path) {
		for _, d := range []*big.Int{big.NewInt(1), negative(big.NewInt(1)), selfAdding} {
			key := mustPrivateKey(t, p, d)
			if !bytes.Equal(key.Public().Bytes(), encodePoint(combination(d, new(big.Int), params.Gx, params.Gy))) {
				t.Errorf("wrong public key for %x", d)
			}
			expectEverywhere(t, p, mustSign(t, p, hedged, Signing{Key: key, Digest: digestOf(1)})[0], nil)
		}
	})
}

func TestPrivateKeyPrintsNoScalar(t *testing.T) {
	d := arbitrary(1)
	eachPath(t, func(t *testing.T, p path) {
		key := mustPrivateKey(t, p, d)
		var text string
		for _, verb := range []string{"%v", "%+v", "%#v", "%d", "%x", "%s"} { // a wrong verb makes fmt follow pointers
			text += fmt.Sprintf(verb, key)
		}
		for _, form := range []string{d.String(), d.Text(16), fmt.Sprint(d.Bits()[0]), strings.Trim(fmt.Sprintf("%d", d.Bytes()), "[]")} {
			if strings.Contains(text, form) {
				t.Errorf("the scalar shows in %s", text)
			}
		}
	})
}

func TestWipeAndPrecomputeWhileInUse(t *testing.T) {
	eachPath(t, func(t *testing.T, p path) {
		key := mustPrivateKey(t, p, arbitrary(1))
		memory := key.scalar.Reveal()
		var users sync.WaitGroup
		signedOnce := make(chan struct{}, 3)
		for range cap(signedOnce) {
			users.Go(func() {
				items := []Signing{{Key: key, Digest: digestOf(1)}}
				p.sign(items, hedged)
				signedOnce <- struct{}{}
				for ; items[0].Err == nil; p.sign(items, hedged) {
					if err := p.verifyOne(Verification{Key: key.Public(), Digest: items[0].Digest, Signature: items[0].Signature}); err != nil {
						t.Error(err)
					}
				}
				if !errors.Is(items[0].Err, errNoPrivateKey) {
					t.Error(items[0].Err)
				}
			})
		}
		<-signedOnce
		key.Public().Precompute()
		key.Wipe()
		users.Wait()
		if !bytes.Equal(memory, make([]byte, PrivateKeySize)) {
			t.Error("the scalar is still in memory")
		}
	})
}
