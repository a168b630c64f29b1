package p521

import (
	"crypto/elliptic"
	"crypto/sha512"
	"math/big"
	"slices"
	"testing"

	"github.com/keyplex/keyplex/accel/p521/internal/residue"
)

var (
	params = elliptic.P521().Params()
	order  = params.N
)

// eachPath runs test on every path that the processor has.
func eachPath(t *testing.T, test func(t *testing.T, p path)) {
	for p := range ifma + 1 {
		t.Run(p.String(), func(t *testing.T) {
			if p > activePath {
				t.Skip("not available on this processor or in this build")
			}
			test(t, p)
		})
	}
}

// A tester is what *rapid.T shares with testing.TB.
type tester interface {
	Helper()
	Fatal(args ...any)
	Cleanup(func())
}

func encode(x *big.Int) []byte { return x.FillBytes(make([]byte, residue.Size)) }

func encodePoint(x, y *big.Int) []byte {
	return slices.Concat([]byte{uncompressed}, encode(x), encode(y))
}

func signature(r, s *big.Int) Signature { return Signature(slices.Concat(encode(r), encode(s))) }

// arbitrary returns a scalar that depends only on seed.
func arbitrary(seed int) *big.Int {
	return new(big.Int).Exp(params.Gx, big.NewInt(int64(seed+2)), order)
}

func digestOf(seed int) []byte {
	digest := sha512.Sum512(encode(arbitrary(seed)))
	return digest[:]
}

func mustPrivateKey(tb tester, p path, d *big.Int) *PrivateKey {
	tb.Helper()
	key, err := p.newPrivateKey(encode(d))
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(key.Wipe)
	return key
}

func mustPublicKey(tb tester, p path, point []byte) *PublicKey {
	tb.Helper()
	key, err := p.newPublicKey(point)
	if err != nil {
		tb.Fatal(err)
	}
	return key
}

// mustSign signs items as one batch, and returns them ready to be verified.
func mustSign(tb tester, p path, mode nonceMode, items ...Signing) []Verification {
	tb.Helper()
	p.sign(items, mode)
	signed := make([]Verification, len(items))
	for i, item := range items {
		if item.Err != nil {
			tb.Fatal(item.Err)
		}
		signed[i] = Verification{Key: item.Key.Public(), Digest: item.Digest, Signature: item.Signature}
	}
	return signed
}

func (p path) verifyOne(item Verification) error {
	items := []Verification{item}
	p.verifyVarTime(items)
	return items[0].Err
}
