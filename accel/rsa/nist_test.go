package rsa

import (
	"bytes"
	"crypto"
	"crypto/rsa"
	"math/big"
	"slices"
	"strings"
	"testing"

	"github.com/keyplex/keyplex/accel/internal/mont"
	"github.com/keyplex/keyplex/accel/internal/mont/monttest"
)

// nistHashes gives each hash its identifier in ANSI X9.31.
var nistHashes = map[string]struct {
	crypto.Hash
	id byte
}{
	"SHA1": {crypto.SHA1, 0x33}, "SHA224": {crypto.SHA224, 0x38}, "SHA256": {crypto.SHA256, 0x34},
	"SHA384": {crypto.SHA384, 0x36}, "SHA512": {crypto.SHA512, 0x35},
}

func nistMessage(c monttest.Case, x931 bool) []byte {
	hash, bits := nistHashes[c["SHAAlg"]], c.Int("n").BitLen()
	h := hash.New()
	h.Write(c.Bytes("Msg"))
	if !x931 {
		return must(EncodePKCS1v15(bits, hash.Hash, h.Sum(nil)))
	}
	padding := bytes.Repeat([]byte{0xbb}, (bits+7)/8-hash.Size()-4)
	return slices.Concat([]byte{0x6b}, padding, []byte{0xba}, h.Sum(nil), []byte{hash.id, 0xcc})
}

// same allows for X9.31, which takes a number and its negative as one.
func same(got []byte, want, n *big.Int, x931 bool) bool {
	x := new(big.Int).SetBytes(got)
	return x.Cmp(want) == 0 || x931 && x.Sub(n, x).Cmp(want) == 0
}

func nistPublic(c monttest.Case) rsa.PublicKey {
	return rsa.PublicKey{N: c.Int("n"), E: int(c.Int("e").Int64())}
}

// nistPrivate finds the primes. As ed-1 is a multiple of every element's order,
// halving it leads to a square root of 1, which is often not ±1.
func nistPrivate(c monttest.Case) *rsa.PrivateKey {
	n, d := c.Int("n"), c.Int("d")
	odd := new(big.Int).Mul(c.Int("e"), d)
	odd.Sub(odd, one)
	twos := odd.TrailingZeroBits()
	odd.Rsh(odd, twos)
	for base := int64(2); ; base++ {
		x := new(big.Int).Exp(big.NewInt(base), odd, n)
		for range twos {
			if p := new(big.Int).GCD(nil, nil, new(big.Int).Sub(x, one), n); p.Cmp(one) != 0 && p.Cmp(n) != 0 {
				return &rsa.PrivateKey{PublicKey: nistPublic(c), D: d, Primes: []*big.Int{p, new(big.Int).Quo(n, p)}}
			}
			x.Mul(x, x).Mod(x, n)
		}
	}
}

func readNIST(t *testing.T, file, last string, count int) (cases []monttest.Case, x931 bool) {
	if cases = monttest.ReadNIST(t, "rsa/"+file, last); len(cases) != count {
		t.Fatalf("%s has %d cases, want %d", file, len(cases), count)
	}
	return cases, strings.Contains(file, "931")
}

func TestNISTSignatures(t *testing.T) {
	for file, count := range map[string]int{"SigGen15_186-2.txt": 250, "SigGen15_186-3.txt": 150, "SigGen931_186-3.txt": 150} {
		cases, x931 := readNIST(t, file, "S", count)
		for cases := range slices.Chunk(cases, 50) { // of one key
			standard := nistPrivate(cases[0])
			monttest.EachPath(t, func(t *testing.T, path mont.Path) {
				key := must(copyKey(path, standard))
				ops := make([]Operation, len(cases))
				for i, c := range cases {
					ops[i] = Operation{Key: key, Input: nistMessage(c, x931)}
				}
				RawBatch(ops)
				for i, op := range ops {
					if op.Err != nil || !same(op.Output, cases[i].Int("S"), standard.N, x931) {
						t.Fatalf("%s, %d bits, case %d is wrong: %v", file, standard.N.BitLen(), i, op.Err)
					}
					if path == mont.IFMA && !bytes.Equal(must(key.Raw(op.Input)), op.Output) {
						t.Fatalf("%s, %d bits, case %d differs when alone", file, standard.N.BitLen(), i)
					}
				}
			})
		}
	}
}

func TestNISTVerification(t *testing.T) {
	for _, file := range []string{"SigVer15_186-3.rsp", "SigVer931_186-3.rsp"} {
		cases, x931 := readNIST(t, file, "Result", 270)
		monttest.EachPath(t, func(t *testing.T, path mont.Path) {
			for i, c := range cases {
				got, err := must(newPublicKey(path, new(nistPublic(c)))).Raw(c.Bytes("S"))
				valid := err == nil && same(got, new(big.Int).SetBytes(nistMessage(c, x931)), c.Int("n"), x931)
				if valid != strings.HasPrefix(c["Result"], "P") {
					t.Errorf("%s, case %d: valid is %v, want %s", file, i, valid, c["Result"])
				}
			}
		})
	}
}
