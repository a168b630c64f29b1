package provider

import (
	"bytes"
	"context"
	"crypto"
	"crypto/x509"
	"errors"
	"fmt"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"

	"github.com/keyplex/keyplex/accel/p521"
	"github.com/keyplex/keyplex/accel/rsa"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/protocol/cert"
)

// A softKey is a private key outside the token. It has one of its fields.
type softKey struct {
	p521 *p521.PrivateKey
	rsa  *rsa.PrivateKey
	// The standard library's, for the other curves. It cannot be wiped.
	other crypto.Signer
}

func (k *softKey) Wipe() {
	if k.p521 != nil {
		k.p521.Wipe()
	}
	if k.rsa != nil {
		k.rsa.Wipe()
	}
}

func (p *Provider) acquire(ctx context.Context, key Key) (*softKey, func(), error) {
	return p.private.Acquire(string(key.Private.Blob)+string(key.Public), func() (*softKey, error) {
		der, err := p.token.ReleasePrivateKey(ctx, key.Private)
		if err != nil {
			return nil, err
		}
		defer der.Wipe()
		k := new(softKey)
		if err := k.load(key.KeyPair, der.Reveal()); err != nil {
			k.Wipe()
			return nil, fmt.Errorf("%w: %w", hsm.ErrDamagedKey, err)
		}
		return k, nil
	})
}

var errStranger = errors.New("it does not belong to the public key")

func (k *softKey) load(pair hsm.KeyPair, pkcs8 []byte) (err error) {
	var signer crypto.Signer
	switch pair.Private.Kind {
	case hsm.P521:
		var scalar [p521.PrivateKeySize]byte
		defer clear(scalar[:])
		readScalar(scalar[:], pkcs8)
		if k.p521, err = p521.NewPrivateKey(scalar[:]); err == nil && !bytes.Equal(k.p521.Public().Bytes(), cert.PublicKey(pair.Public).Bits()) {
			return errStranger
		}
		return err
	case hsm.RSA:
		k.rsa, err = rsa.ParsePrivateKey(pkcs8)
		signer = k.rsa
	default:
		var parsed crypto.PrivateKey
		parsed, err = x509.ParsePKCS8PrivateKey(pkcs8)
		signer, _ = parsed.(crypto.Signer)
		k.other = signer
	}
	if err != nil || signer == nil {
		return errors.Join(errStranger, err)
	}
	if public, err := x509.MarshalPKIXPublicKey(signer.Public()); err != nil || !bytes.Equal(cert.PublicKey(public).Bits(), cert.PublicKey(pair.Public).Bits()) {
		return errStranger
	}
	return nil
}

// readScalar takes the scalar out of an EC key in PKCS #8, without the copies
// that crypto/x509 would leave. It leaves zero, which is no key, if it cannot.
func readScalar(scalar []byte, pkcs8 cryptobyte.String) {
	var info, octets, key, value cryptobyte.String
	if pkcs8.ReadASN1(&info, asn1.SEQUENCE) && info.SkipASN1(asn1.INTEGER) && info.SkipASN1(asn1.SEQUENCE) &&
		info.ReadASN1(&octets, asn1.OCTET_STRING) && octets.ReadASN1(&key, asn1.SEQUENCE) &&
		key.SkipASN1(asn1.INTEGER) && key.ReadASN1(&value, asn1.OCTET_STRING) && len(value) <= len(scalar) {
		copy(scalar[len(scalar)-len(value):], value)
	}
}
