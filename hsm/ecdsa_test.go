package hsm

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/asn1"
	"math/big"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"pgregory.net/rapid"
)

type signature struct{ R, S *big.Int }

func TestPointParsesRawAndInDER(t *testing.T) {
	for kind, header := range map[KeyKind][]byte{P256: {4, 65}, P521: {4, 0x81, 133}} {
		c := curves[kind]
		key, err := ecdsa.GenerateKey(c.Curve, rand.Reader)
		ok(t, err)
		raw, err := key.PublicKey.Bytes()
		ok(t, err)
		der := slices.Concat(header, raw)
		for _, value := range [][]byte{raw, der} {
			if pub, err := c.parsePoint(value); err != nil || !key.PublicKey.Equal(pub) {
				t.Errorf("%d bytes: %v", len(value), err)
			}
			for _, bad := range [][]byte{nil, value[1:], slices.Concat(value, []byte{0}), flipped(value, len(value)-1)} {
				if _, err := c.parsePoint(bad); err == nil {
					t.Errorf("%x passes for a point", bad)
				}
			}
		}
	}
}

func TestThousandP521SignaturesEachWay(t *testing.T) {
	f, ctx := newFixture(t, oneToken(t)), t.Context()
	k, pub, err := f.GenerateSigningKey(ctx, f.master, P521)
	ok(t, err)
	software, err := ecdsa.GenerateKey(elliptic.P521(), rand.Reader)
	ok(t, err)

	for name, way := range map[string]struct {
		signer crypto.Signer
		verify func(digest, sig []byte) (bool, error)
	}{
		"token":        {f.Signer(ctx, k, pub), func(d, sig []byte) (bool, error) { return ecdsa.VerifyASN1(pub, d, sig), nil }},
		"crypto/ecdsa": {software, func(d, sig []byte) (bool, error) { return f.Verify(ctx, &software.PublicKey, d, sig) }},
	} {
		var group sync.WaitGroup
		var short atomic.Int64
		half := func() {
			for range 500 {
				digest := random(64)
				sig, err := way.signer.Sign(rand.Reader, digest, crypto.SHA512)
				if err != nil {
					t.Error(err)
					return
				}
				if valid, err := way.verify(digest, sig); !valid {
					t.Errorf("signature %x by %s is refused: %v", sig, name, err)
					return
				}
				var rs signature
				if _, err := asn1.Unmarshal(sig, &rs); err == nil && min(rs.R.BitLen(), rs.S.BitLen()) <= 520 {
					short.Add(1)
				}
			}
		}
		group.Go(half)
		group.Go(half)
		group.Wait()
		if short.Load() == 0 {
			t.Errorf("no r or s by %s needed padding", name)
		}
	}
}

func TestSignatureFormsRoundTrip(t *testing.T) {
	c := curves[P521]
	scalar := rapid.Map(rapid.SliceOfN(rapid.ByteMin(1), 1, 65), func(b []byte) *big.Int { return new(big.Int).SetBytes(b) })
	rapid.Check(t, func(t *rapid.T) {
		rs := signature{scalar.Draw(t, "r"), scalar.Draw(t, "s")}
		der, err := asn1.Marshal(rs)
		ok(t, err)
		raw, _ := c.rawSignature(der)
		same(t, "r || s", raw, slices.Concat(rs.R.FillBytes(make([]byte, 66)), rs.S.FillBytes(make([]byte, 66))))
		back, err := asn1Signature(raw)
		ok(t, err)
		same(t, "DER", back, der)
	})
}

func TestVerifyRefusesBadSignatures(t *testing.T) {
	eachToken(t, func(t *testing.T, cfg Config) {
		token := open(t, cfg)
		for _, c := range curves {
			key, err := ecdsa.GenerateKey(c.Curve, rand.Reader)
			ok(t, err)
			digest := random(64)
			good, err := ecdsa.SignASN1(rand.Reader, key, digest)
			ok(t, err)
			var rs signature
			_, err = asn1.Unmarshal(good, &rs)
			ok(t, err)

			sigs := [][]byte{good, nil, good[:len(good)-1], slices.Concat(good, []byte{0}), flipped(good, len(good)-1)}
			for _, r := range []*big.Int{new(big.Int), new(big.Int).Neg(rs.R), new(big.Int).Add(rs.R, c.Params().N)} {
				sig, err := asn1.Marshal(signature{r, rs.S})
				ok(t, err)
				sigs = append(sigs, sig)
			}
			for i, sig := range sigs {
				if valid, err := token.Verify(t.Context(), &key.PublicKey, digest, sig); err != nil || valid != (i == 0) {
					t.Errorf("%s signature %d: %v, %v", c.Params().Name, i, valid, err)
				}
			}
			if valid, err := token.Verify(t.Context(), &key.PublicKey, flipped(digest, 0), good); err != nil || valid {
				t.Errorf("another digest: %v, %v", valid, err)
			}
		}
	})
}

func TestSigner(t *testing.T) {
	eachToken(t, func(t *testing.T, cfg Config) {
		f, ctx := newFixture(t, cfg), t.Context()
		for kind := range curves {
			k, pub, err := f.GenerateSigningKey(ctx, f.master, kind)
			ok(t, err)
			signer := f.Signer(ctx, k, pub)

			authority := &x509.Certificate{IsCA: true, BasicConstraintsValid: true}
			der, err := x509.CreateCertificate(rand.Reader, authority, authority, pub, signer)
			ok(t, err)
			authority, err = x509.ParseCertificate(der)
			ok(t, err)
			ok(t, authority.CheckSignatureFrom(authority))

			for _, n := range []int{20, 32, 48, 64} {
				digest := random(n)
				if sig, err := signer.Sign(nil, digest, nil); err != nil || !ecdsa.VerifyASN1(pub, digest, sig) {
					t.Errorf("kind %d, a digest of %d bytes: %v", kind, n, err)
				}
			}
			_, err = signer.Sign(nil, nil, nil)
			refused(t, err, errEmptyDigest)
			_, err = signer.Sign(nil, []byte("a message"), crypto.SHA256)
			says(t, err, "hash the message first")
			stranger, err := ecdsa.GenerateKey(pub.Curve, rand.Reader)
			ok(t, err)
			refused(t, signs(ctx, f.Token, k, &stranger.PublicKey), ErrDamagedKey)
			says(t, signs(ctx, f.Token, k, nil), "neither P-256 nor P-521")
		}
		_, _, err := f.GenerateSigningKey(ctx, f.master, AES256)
		says(t, err, "cannot sign")
	})
}
