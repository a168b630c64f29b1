package rsa

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"fmt"
	"math/big"
	"strings"
	"testing"

	"github.com/keyplex/keyplex/accel/internal/mont"
	"github.com/keyplex/keyplex/accel/internal/mont/monttest"
)

func refused(t *testing.T, err, kind error, cause string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), cause) {
		t.Errorf("got %v, want %q and %q", err, kind, cause)
	}
}

func TestBadKeys(t *testing.T) {
	four := big.NewInt(4)
	for _, tc := range []struct {
		cause string
		spoil func(k *rsa.PrivateKey)
	}{
		{"no positive modulus", func(k *rsa.PrivateKey) { k.N = nil }},
		{"511 bits", func(k *rsa.PrivateKey) { k.N.Rsh(k.N, 513) }},
		{"16385 bits", func(k *rsa.PrivateKey) { k.N.SetBit(k.N, MaxBits, 1) }},
		{"modulus is even", func(k *rsa.PrivateKey) { k.N.Add(k.N, one) }},
		{"public exponent", func(k *rsa.PrivateKey) { k.E = 1 }},
		{"public exponent", func(k *rsa.PrivateKey) { k.E = 65536 }},
		{"two primes", func(k *rsa.PrivateKey) { k.Primes = append(k.Primes, four) }},
		{"prime is even", func(k *rsa.PrivateKey) { k.Primes[1].Add(k.Primes[1], one) }},
		{"lengths do not fit", func(k *rsa.PrivateKey) { k.Primes[0] = k.N }},
		{"lengths do not fit", func(k *rsa.PrivateKey) { k.Primes[0] = big.NewInt(257) }},
		{"longer than its prime", func(k *rsa.PrivateKey) { k.Precomputed.Dq = k.N }},
		{"do not match", func(k *rsa.PrivateKey) { k.E = 3 }},
		{"do not match", func(k *rsa.PrivateKey) { k.N.Add(k.N, four) }},
		{"do not match", func(k *rsa.PrivateKey) { k.Precomputed.Qinv = new(big.Int) }},
		{"crypto/rsa", func(k *rsa.PrivateKey) { k.Precomputed, k.D = rsa.PrecomputedValues{}, nil }},
	} {
		for path := range mont.Best() + 1 {
			key := standardKey(1024)
			tc.spoil(key)
			_, err := copyKey(path, key)
			refused(t, err, ErrKey, tc.cause)
		}
	}
}

func TestBadEncodings(t *testing.T) {
	der := keyDER(512)
	for size := range der {
		_, err := ParsePrivateKey(der[:size])
		refused(t, err, ErrKey, "not unencrypted PKCS #8")
	}
	_, err := ParsePrivateKey(must(x509.MarshalPKCS8PrivateKey(ed25519.NewKeyFromSeed(make([]byte, 32)))))
	refused(t, err, ErrKey, "1.3.101.112")

	// Damage is refused, or lies in a part that is not used.
	key := testKey(mont.Best(), 512)
	input := randomInput(1, key)
	for i := range der {
		damaged := bytes.Clone(der)
		damaged[i] ^= 0x81
		if got, err := ParsePrivateKey(damaged); err != nil {
			refused(t, err, ErrKey, "")
		} else if !key.undoes(must(got.Raw(input)), input) {
			t.Errorf("damage to byte %d gives a different key", i)
		}
	}
}

func TestThreePrimes(t *testing.T) {
	pem := monttest.OpenSSL(t, nil, "genrsa", "-primes", "3", "1024")
	_, err := ParsePrivateKey(monttest.OpenSSL(t, pem, "pkcs8", "-topk8", "-nocrypt", "-outform", "DER"))
	refused(t, err, ErrKey, "two primes")
}

func TestUnbalancedPrimes(t *testing.T) {
	small := standardKey(512).Primes[0]
	mersenne := new(big.Int).Sub(new(big.Int).Lsh(one, 2203), one) // too long for a kernel
	for _, large := range []*big.Int{standardKey(3072).Primes[0], mersenne} {
		for _, primes := range [][]*big.Int{{small, large}, {large, small}} {
			totient := new(big.Int).Mul(new(big.Int).Sub(small, one), new(big.Int).Sub(large, one))
			key := must(NewPrivateKey(&rsa.PrivateKey{
				PublicKey: rsa.PublicKey{N: new(big.Int).Mul(small, large), E: 65537},
				D:         new(big.Int).ModInverse(big.NewInt(65537), totient),
				Primes:    primes,
			}))
			if input := randomInput(1, key); !key.undoes(must(key.Raw(input)), input) {
				t.Errorf("wrong result with primes of %d and %d bits", primes[0].BitLen(), primes[1].BitLen())
			}
		}
	}
}

func TestKeySharesNothing(t *testing.T) {
	standard := standardKey(1024)
	key := must(NewPrivateKey(standard))
	standard.N.SetInt64(0)
	key.Public().(*rsa.PublicKey).N.SetInt64(0)
	if !standardKey(1024).PublicKey.Equal(key.Public()) {
		t.Error("the public key was changed from outside")
	}
}

func TestPrintingShowsNoSecret(t *testing.T) {
	key, prime := testKey(mont.Best(), 1024), standardKey(1024).Primes[0].Bytes()
	for _, verb := range []string{"%v", "%+v", "%s", "%d"} { // a wrong verb makes fmt follow a pointer
		if strings.Contains(fmt.Sprintf(verb, key), fmt.Sprintf("%d", prime)) {
			t.Errorf("%s shows a prime", verb)
		}
	}
}

func TestSelfTest(t *testing.T) {
	if err := SelfTest(); err != nil {
		t.Error(err)
	}
	monttest.EachPath(t, func(t *testing.T, path mont.Path) {
		good := knownAnswers[0]
		wrongDigest, wrongPrime := good, good
		wrongDigest.digest = knownAnswers[1].digest
		wrongPrime.offsetP += 2
		for cause, bad := range map[string]knownAnswer{"wrong result": wrongDigest, errMismatch.Error(): wrongPrime} {
			want := fmt.Sprintf("rsa: self test of 1024 bits failed on the %s path: %s", path, cause)
			if err := checkAnswers(path, []knownAnswer{good, bad}); err == nil || err.Error() != want {
				t.Errorf("got %v, want %s", err, want)
			}
		}
	})
}
