package dh

import (
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"fmt"
	"math/big"
	"math/rand/v2"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/keyplex/keyplex/accel/internal/mont"
	"github.com/keyplex/keyplex/accel/internal/mont/monttest"
)

func must[T any](v T, err error) T { return monttest.Must(v, err) }

func seeded(seed byte) *rand.ChaCha8 { return rand.NewChaCha8([32]byte{seed}) }

func plus(x *big.Int, n int64) *big.Int { return new(big.Int).Add(x, big.NewInt(n)) }

func refused(t *testing.T, err, kind error, cause string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), cause) {
		t.Errorf("got %v, want %q and %q", err, kind, cause)
	}
}

// smallGroup has a subgroup of prime order in a 512-bit field, as DSA's do.
func smallGroup() (p, g, q *big.Int) {
	q = plus(powerOfTwo(160), 7)
	for k := powerOfTwo(351); ; k = plus(k, 2) {
		if p = plus(new(big.Int).Mul(k, q), 1); p.ProbablyPrime(0) {
			return p, new(big.Int).Exp(two, k, p), q
		}
	}
}

func TestFFDHEAgainstOpenSSL(t *testing.T) {
	for bits, named := range namedGroups {
		block, _ := pem.Decode(monttest.OpenSSL(t, nil, "genpkey", "-genparam", "-algorithm", "DH", "-pkeyopt", fmt.Sprint("group:ffdhe", bits)))
		var want struct{ P, G *big.Int }
		must(asn1.Unmarshal(block.Bytes, &want))
		for _, group := range []*Group{must(FFDHE(bits)), must(NewGroup(want.P, want.G, nil))} {
			p, g, q := group.Parameters()
			if p.Cmp(want.P) != 0 || g.Cmp(want.G) != 0 || q.Cmp(new(big.Int).Rsh(want.P, 1)) != 0 {
				t.Errorf("ffdhe%d differs", bits)
			}
			if group.Bits() != bits || group.ExponentBits() != named.exponentBits {
				t.Errorf("ffdhe%d has %d bits and exponents of %d", bits, group.Bits(), group.ExponentBits())
			}
		}
	}
	_, err := FFDHE(1024)
	refused(t, err, ErrGroup, "not 1024")
}

func TestBadGroups(t *testing.T) {
	p, g, q := smallGroup()
	for _, tc := range []struct {
		p, g, q *big.Int
		cause   string
	}{
		{nil, g, q, "must be positive"},
		{p, new(big.Int).Neg(g), q, "must be positive"},
		{plus(powerOfTwo(510), 1), two, nil, "511 bits"},
		{plus(powerOfTwo(8192), 1), two, nil, "8193 bits"},
		{plus(p, 1), g, nil, "even"},
		{p, one, nil, "g is not between"},
		{p, plus(p, -1), nil, "g is not between"},
		{p, new(big.Int).Lsh(p, 64), nil, "g is not between"},
		{p, two, q, "g is not in the subgroup"},
		{p, g, new(big.Int), "odd divisor"},
		{p, g, plus(q, 2), "odd divisor"},
		{p, g, plus(p, -1), "odd divisor"},
	} {
		_, err := NewGroup(tc.p, tc.g, tc.q)
		refused(t, err, ErrGroup, tc.cause)
	}
}

func TestValidation(t *testing.T) {
	monttest.EachPath(t, func(t *testing.T, path mont.Path) {
		p, g, q := smallGroup()
		for _, group := range []*Group{
			must(newGroup(path, p, g, q)), must(newGroup(path, p, g, nil)), must(newGroup(path, namedGroups[2048].prime(), two, nil)),
		} {
			p, g, q := group.Parameters()
			for _, y := range []*big.Int{new(big.Int), one, plus(p, -1), p, plus(p, 4), new(big.Int).Lsh(p, 8)} {
				_, err := group.NewPublicKey(y.Bytes())
				refused(t, err, ErrPublicKey, "not between 2 and p-2")
			}
			for _, y := range []*big.Int{g, two, big.NewInt(3), big.NewInt(7), new(big.Int).Sub(p, g), plus(p, -2)} {
				key, err := group.NewPublicKey(append(make([]byte, 300), y.Bytes()...))
				if q != nil && new(big.Int).Exp(y, q, p).Cmp(one) != 0 {
					refused(t, err, ErrPublicKey, "not in the subgroup")
				} else if err != nil || len(key.Bytes()) != group.Size() || new(big.Int).SetBytes(key.Bytes()).Cmp(y) != 0 {
					t.Errorf("%x was refused or changed: %v", y, err)
				}
			}
		}
	})
}

func TestJacobi(t *testing.T) {
	number := rapid.Custom(func(t *rapid.T) *big.Int {
		b := make([]byte, rapid.SampledFrom([]int{1, 8, 9, 40, 256, 1024}).Draw(t, "size"))
		must(seeded(rapid.Byte().Draw(t, "seed")).Read(b))
		x := new(big.Int).SetBytes(b)
		return plus(x.Lsh(plus(x, 2), rapid.UintRange(0, 200).Draw(t, "zeros")), rapid.Int64Range(-1, 1).Draw(t, "offset"))
	})
	rapid.Check(t, func(t *rapid.T) {
		n := number.Draw(t, "n")
		n.SetBit(n, 0, 1)
		for _, x := range []*big.Int{number.Draw(t, "x"), number.Draw(t, "y"), one, n, plus(n, 2), namedGroups[2048].prime()} {
			if got, want := jacobiVarTime(x, n), big.Jacobi(x, n); got != want {
				t.Fatalf("(%x/%x) is %d, want %d", x, n, got, want)
			}
		}
	})
}

func TestSelfTest(t *testing.T) {
	if err := SelfTest(); err != nil {
		t.Error(err)
	}
	monttest.EachPath(t, func(t *testing.T, path mont.Path) {
		answers := []knownAnswer{knownAnswers[0], {2048, knownAnswers[0].digest}}
		want := fmt.Sprintf("dh: self test of 2048 bits failed on the %s path: wrong result", path)
		if err := checkAnswers(path, answers); err == nil || err.Error() != want {
			t.Errorf("got %v, want %s", err, want)
		}
	})
}
