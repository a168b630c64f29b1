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
		key, err := ecdsa.GenerateKey(c.standard, rand.Reader)
		ok(t, err)
		raw, err := key.PublicKey.Bytes()
		ok(t, err)
		der := slices.Concat(header, raw)
		for _, value := range [][]byte{raw, der} {
			if point, err := c.barePoint(value); err != nil || !slices.Equal(point, raw) {
				t.Errorf("%d bytes: %v", len(value), err)
			}
			for _, bad := range [][]byte{nil, value[1:], slices.Concat(value, []byte{0}), flipped(value, 0)} {
				if _, err := c.barePoint(bad); err == nil {
					t.Errorf("%x passes for a point", bad)
				}
			}
		}
	}
}

func TestThousandP521SignaturesEachWay(t *testing.T) {
	f, ctx := newFixture(t, oneToken(t)), t.Context()
	pair, err := f.GeneratePair(ctx, f.master, P521, 0)
	ok(t, err)
	signer, err := f.Signer(ctx, pair)
	ok(t, err)
	pub := signer.Public().(*ecdsa.PublicKey)
	software, err := ecdsa.GenerateKey(elliptic.P521(), rand.Reader)
	ok(t, err)

	for name, way := range map[string]struct {
		signer crypto.Signer
		verify func(digest, sig []byte) (bool, error)
	}{
		"token":        {signer, func(d, sig []byte) (bool, error) { return ecdsa.VerifyASN1(pub, d, sig), nil }},
		"crypto/ecdsa": {software, func(d, sig []byte) (bool, error) { return f.Verify(ctx, publicOf(t, software), d, sig, nil) }},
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
	scalar := rapid.Map(rapid.SliceOfN(rapid.ByteMin(1), 1, 65), func(b []byte) *big.Int { return new(big.Int).SetBytes(b) })
	rapid.Check(t, func(t *rapid.T) {
		rs := signature{scalar.Draw(t, "r"), scalar.Draw(t, "s")}
		der, err := asn1.Marshal(rs)
		ok(t, err)
		raw, _ := rawSignature(der, 66)
		same(t, "r || s", raw, slices.Concat(rs.R.FillBytes(make([]byte, 66)), rs.S.FillBytes(make([]byte, 66))))
		back, err := asn1Signature(raw)
		ok(t, err)
		same(t, "DER", back, der)
	})
}

func TestVerifyRefusesBadSignatures(t *testing.T) {
	eachToken(t, func(t *testing.T, cfg Config) {
		token := open(t, cfg)
		for _, c := range []*curve{curves[P256], curves[P521]} {
			key, err := ecdsa.GenerateKey(c.standard, rand.Reader)
			ok(t, err)
			digest := random(64)
			good, err := ecdsa.SignASN1(rand.Reader, key, digest)
			ok(t, err)
			var rs signature
			_, err = asn1.Unmarshal(good, &rs)
			ok(t, err)

			sigs := [][]byte{good, nil, good[:len(good)-1], slices.Concat(good, []byte{0}), flipped(good, len(good)-1)}
			for _, r := range []*big.Int{new(big.Int), new(big.Int).Neg(rs.R), new(big.Int).Add(rs.R, c.standard.Params().N)} {
				sig, err := asn1.Marshal(signature{r, rs.S})
				ok(t, err)
				sigs = append(sigs, sig)
			}
			for i, sig := range sigs {
				if valid, err := token.Verify(t.Context(), publicOf(t, key), digest, sig, nil); err != nil || valid != (i == 0) {
					t.Errorf("%s signature %d: %v, %v", c.standard.Params().Name, i, valid, err)
				}
			}
			if valid, err := token.Verify(t.Context(), publicOf(t, key), flipped(digest, 0), good, nil); err != nil || valid {
				t.Errorf("another digest: %v, %v", valid, err)
			}
		}
	})
}

func TestSigner(t *testing.T) {
	eachToken(t, func(t *testing.T, cfg Config) {
		f, ctx := newFixture(t, cfg), t.Context()
		for kind, algorithms := range map[KeyKind][]x509.SignatureAlgorithm{
			P256: {x509.ECDSAWithSHA256, x509.ECDSAWithSHA512},
			P384: {x509.ECDSAWithSHA384},
			P521: {x509.ECDSAWithSHA256, x509.ECDSAWithSHA512},
			RSA:  {x509.SHA256WithRSA, x509.SHA512WithRSA, x509.SHA384WithRSAPSS},
		} {
			pair, err := f.GeneratePair(ctx, f.master, kind, 2048)
			ok(t, err)
			signer, err := f.Signer(ctx, pair)
			ok(t, err)
			for _, algorithm := range algorithms {
				authority := &x509.Certificate{IsCA: true, BasicConstraintsValid: true, SignatureAlgorithm: algorithm}
				der, err := x509.CreateCertificate(rand.Reader, authority, authority, signer.Public(), signer)
				ok(t, err)
				authority, err = x509.ParseCertificate(der)
				ok(t, err)
				ok(t, authority.CheckSignatureFrom(authority))
			}
			if cached := f.conn.keys.borrow(pair.Private.id()); !foreign() && (cached.signer == nil) != isNSS(f.Token) {
				t.Errorf("kind %d signs through %T", kind, cached.signer)
			}

			_, err = signer.Sign(nil, nil, nil)
			refused(t, err, errEmptyDigest)
			_, err = signer.Sign(nil, []byte("a message"), crypto.SHA256)
			says(t, err, "hash the message first")
			stranger, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
			ok(t, err)
			refused(t, signs(ctx, f.Token, KeyPair{pair.Private, publicOf(t, stranger)}), ErrDamagedKey)
			refused(t, signs(ctx, f.Token, KeyPair{pair.Private, nil}), ErrUnsupported)
		}
		_, err := f.GeneratePair(ctx, f.master, AES256, 0)
		says(t, err, "no public half")
	})
}

func publicOf(t *testing.T, key crypto.Signer) PublicKey {
	der, err := x509.MarshalPKIXPublicKey(key.Public())
	ok(t, err)
	return der
}
