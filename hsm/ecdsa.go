package hsm

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"

	"github.com/miekg/pkcs11"

	"github.com/keyplex/keyplex/hsm/internal/cryptoki"
)

var errEmptyDigest = errors.New("the digest is empty; hash the message first")

// GenerateSigningKey makes an ECDSA key pair in the token, and proves that the
// wrapped private key signs for the public one.
func (t *Token) GenerateSigningKey(ctx context.Context, under Pattern, kind KeyKind) (WrappedKey, *ecdsa.PublicKey, error) {
	c := curves[kind]
	if c == nil {
		return WrappedKey{}, nil, fmt.Errorf("a key of kind %d cannot sign; ask for P-256 or P-521", kind)
	}
	var pub *ecdsa.PublicKey
	k, err := use(ctx, t, func(s *session) (WrappedKey, error) {
		public, private, err := s.generatePair(pkcs11.CKM_EC_KEY_PAIR_GEN,
			verifyingKey.with(pkcs11.CKA_EC_PARAMS, c.oid), signingKey.wrappable())
		if err != nil {
			return WrappedKey{}, err
		}
		point, err := s.attribute(public, pkcs11.CKA_EC_POINT)
		if err != nil {
			return WrappedKey{}, err
		}
		if pub, err = c.parsePoint(point); err != nil {
			return WrappedKey{}, err
		}
		check, err := publicCheckValue(pub)
		if err != nil {
			return WrappedKey{}, err
		}
		k, err := s.wrapKey(private, under, kind, check)
		if err != nil {
			return WrappedKey{}, err
		}
		_, err = s.unwrapSigningKey(k, pub)
		return k, err
	})
	if err != nil {
		return WrappedKey{}, nil, err
	}
	return k, pub, nil
}

// Signer returns a signer that makes ASN.1 signatures in the token, for as long
// as ctx lasts. It refuses to sign if pub is not the public half of k.
func (t *Token) Signer(ctx context.Context, k WrappedKey, pub *ecdsa.PublicKey) crypto.Signer {
	return &signer{ctx: ctx, token: t, key: k, public: pub}
}

type signer struct {
	ctx    context.Context // crypto.Signer has no other place for one
	token  *Token
	key    WrappedKey
	public *ecdsa.PublicKey
}

func (g *signer) Public() crypto.PublicKey { return g.public }

func (g *signer) Sign(_ io.Reader, digest []byte, opts crypto.SignerOpts) ([]byte, error) {
	c, err := curveOf(g.public)
	if err != nil {
		return nil, err
	}
	check, err := publicCheckValue(g.public)
	switch {
	case err != nil:
		return nil, err
	case c != curves[g.key.Kind] || check != g.key.Check:
		return nil, damaged(errors.New("it does not belong to the public key"))
	case len(digest) == 0:
		return nil, errEmptyDigest
	case opts != nil && opts.HashFunc().Available() && opts.HashFunc().Size() != len(digest):
		return nil, fmt.Errorf("%d bytes are not a %v digest; hash the message first", len(digest), opts.HashFunc())
	}
	return use(g.ctx, g.token, func(s *session) ([]byte, error) {
		key, err := s.cached(g.key.id(), func() (pkcs11.ObjectHandle, error) { return s.unwrapSigningKey(g.key, g.public) })
		if err != nil {
			return nil, err
		}
		return s.sign(c, key, digest)
	})
}

// Verify has the token check an ASN.1 signature. One that is malformed is
// false, not an error.
func (t *Token) Verify(ctx context.Context, pub *ecdsa.PublicKey, digest, sig []byte) (bool, error) {
	c, err := curveOf(pub)
	if err != nil {
		return false, err
	}
	point, err := marshalPoint(pub)
	if err != nil {
		return false, err
	}
	if len(digest) == 0 {
		return false, errEmptyDigest
	}
	raw, ok := c.rawSignature(sig)
	if !ok {
		return false, nil
	}
	return use(ctx, t, func(s *session) (bool, error) {
		key, err := s.create(verifyingKey.with(pkcs11.CKA_EC_PARAMS, c.oid).with(pkcs11.CKA_EC_POINT, point))
		if err != nil {
			return false, err
		}
		if err := s.lib.VerifyInit(s.handle, mechanism(pkcs11.CKM_ECDSA), key); err != nil {
			return false, cryptoki.Failed("C_VerifyInit", err)
		}
		err = s.lib.Verify(s.handle, c.truncate(digest), raw)
		if cryptoki.Is(err, pkcs11.CKR_SIGNATURE_INVALID) {
			return false, nil
		}
		return err == nil, cryptoki.Failed("C_Verify", err)
	})
}

// unwrapSigningKey unwraps k and has it sign once, since a token cannot be
// asked for the public half of a private key.
func (s *session) unwrapSigningKey(k WrappedKey, pub *ecdsa.PublicKey) (pkcs11.ObjectHandle, error) {
	key, err := s.unwrapKey(k, signingKey)
	if err != nil {
		return 0, err
	}
	digest := sha256.Sum256([]byte("Keyplex pairwise consistency test"))
	sig, err := s.sign(curves[k.Kind], key, digest[:])
	if err == nil && !ecdsa.VerifyASN1(pub, digest[:], sig) {
		return 0, damaged(errors.New("the public key does not verify its signatures"))
	}
	return key, err
}

func (s *session) sign(c *curve, key pkcs11.ObjectHandle, digest []byte) ([]byte, error) {
	if err := s.lib.SignInit(s.handle, mechanism(pkcs11.CKM_ECDSA), key); err != nil {
		return nil, cryptoki.Failed("C_SignInit", err)
	}
	raw, err := s.lib.Sign(s.handle, c.truncate(digest))
	if err != nil {
		return nil, cryptoki.Failed("C_Sign", err)
	}
	return asn1Signature(raw)
}

func publicCheckValue(pub *ecdsa.PublicKey) ([8]byte, error) {
	point, err := pub.Bytes()
	return pointCheckValue(point), err
}

func pointCheckValue(point []byte) [8]byte {
	sum := sha256.Sum256(point)
	return [8]byte(sum[:])
}
