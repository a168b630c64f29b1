package hsm

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"math/big"
	"os"
	"path/filepath"
	"testing"

	"github.com/keyplex/keyplex/accel/dh"
)

func TestOpenSSLVerifiesEveryKind(t *testing.T) {
	disruptive(t) // another token may lack some
	f, ctx, dir := newFixture(t, oneToken(t)), t.Context(), t.TempDir()
	kinds := []KeyKind{RSA, DSA}
	for kind := range curves {
		kinds = append(kinds, kind)
	}
	for _, kind := range kinds {
		pair, err := f.GeneratePair(ctx, f.master, kind, 1024)
		ok(t, err)
		pair.Private, err = f.Rewrap(ctx, pair.Private, f.master)
		ok(t, err)
		digest := random(32)
		sig, err := f.Sign(ctx, pair, digest, crypto.SHA256)
		ok(t, err)

		key, signature := filepath.Join(dir, "key"), filepath.Join(dir, "signature")
		ok(t, os.WriteFile(key, pair.Public, 0o600))
		ok(t, os.WriteFile(signature, sig, 0o600))
		mustRun(t, digest, "openssl", "pkeyutl", "-verify", "-pubin", "-keyform", "DER", "-inkey", key, "-sigfile", signature, "-pkeyopt", "digest:sha256")
		if valid, err := f.Verify(ctx, pair.Public, flipped(digest, 0), sig, crypto.SHA256); valid || err != nil {
			t.Errorf("kind %d, another digest: %v, %v", kind, valid, err)
		}
	}
}

func TestImportAndRelease(t *testing.T) {
	rsaKey, err := rsa.GenerateKey(rand.Reader, 2048)
	ok(t, err)
	ecKey, err := ecdsa.GenerateKey(elliptic.P521(), rand.Reader)
	ok(t, err)
	stranger, err := ecdsa.GenerateKey(elliptic.P521(), rand.Reader)
	ok(t, err)

	eachToken(t, func(t *testing.T, cfg Config) {
		f, ctx := newFixture(t, cfg), t.Context()
		for _, key := range []crypto.Signer{rsaKey, ecKey} {
			der, err := x509.MarshalPKCS8PrivateKey(key)
			ok(t, err)
			pair, err := f.ImportPair(ctx, f.master, hide(der), publicOf(t, key))
			ok(t, err)
			pair.Private, err = f.Rewrap(ctx, pair.Private, f.master)
			ok(t, err)
			released, err := f.ReleasePrivateKey(ctx, pair.Private)
			ok(t, err)
			back, err := x509.ParsePKCS8PrivateKey(released.Reveal())
			ok(t, err)
			same(t, "the public half", publicOf(t, back.(crypto.Signer)), pair.Public)

			_, err = f.ImportPair(ctx, f.master, hide(der), publicOf(t, stranger))
			if key == ecKey {
				refused(t, err, ErrDamagedKey)
				continue
			}
			x := append([]byte{0}, random(255)...)
			y, err := f.RawRSA(ctx, pair, x)
			ok(t, err)
			same(t, "x^d", y, new(big.Int).Exp(new(big.Int).SetBytes(x), rsaKey.D, rsaKey.N).FillBytes(make([]byte, 256)))
			_, err = f.RawRSA(ctx, pair, rsaKey.N.Bytes())
			says(t, err, "below it")
		}
		_, err := f.ReleasePrivateKey(ctx, f.data)
		says(t, err, "not a private key")
	})
}

func TestDiffieHellmanAgreesWithTheAccelerator(t *testing.T) {
	group, err := dh.FFDHE(2048)
	ok(t, err)
	eachToken(t, func(t *testing.T, cfg Config) {
		token := open(t, cfg)
		// Enough for a result that starts with a zero byte, more often than not.
		for range 200 {
			ours := hide(random(29))
			theirs, err := group.GenerateKey(nil, 0)
			ok(t, err)
			value, err := token.DHPublicValue(t.Context(), group, ours)
			ok(t, err)
			ourPublic, err := group.NewPublicKey(value)
			ok(t, err)
			theirPublic, err := theirs.PublicKey()
			ok(t, err)
			got, err := token.DHSharedSecret(t.Context(), group, ours, theirPublic)
			ok(t, err)
			want, err := theirs.SharedSecret(ourPublic)
			ok(t, err)
			same(t, "the shared secret", got, want)
		}
	})
}
