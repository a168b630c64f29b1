package rsa

import (
	"crypto/rsa"
	"encoding/asn1"
	"fmt"
	"math/big"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"

	"github.com/keyplex/keyplex/accel/internal/mont"
)

var rsaEncryption = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 1, 1}

// ParsePrivateKey reads an unencrypted PKCS #8 key. Unlike crypto/x509 it does
// not spread the secrets over the heap; der is the caller's to wipe.
func ParsePrivateKey(der []byte) (*PrivateKey, error) { return parseKey(mont.Best(), der) }

func parseKey(path mont.Path, der []byte) (*PrivateKey, error) {
	outer, err := openPKCS8(der)
	if err != nil {
		return nil, err
	}

	// RFC 8017, appendix A.1.2.
	var (
		s       cryptobyte.String
		version int
		f       mont.Factors
	)
	public := rsa.PublicKey{N: new(big.Int)}
	ok := outer.ReadASN1(&s, tag.SEQUENCE) && outer.Empty() && s.ReadASN1Integer(&version) &&
		s.ReadASN1Integer(public.N) && s.ReadASN1Integer(&public.E) && s.SkipASN1(tag.INTEGER)
	for _, value := range []*[]byte{&f.P, &f.Q, &f.DP, &f.DQ, &f.QInv} {
		ok = ok && s.ReadASN1Integer(value)
	}
	switch {
	case !ok:
		return nil, fmt.Errorf("%w: its PKCS #1 structure is malformed", ErrKey)
	case version != 0 || !s.Empty():
		return nil, errPrimes
	}
	return newPrivateKey(path, &public, f)
}

// openPKCS8 returns the privateKey field of RFC 5958, section 2. Attributes
// after it, which tokens often add, are ignored.
func openPKCS8(der cryptobyte.String) (cryptobyte.String, error) {
	var (
		info, algorithm, key cryptobyte.String
		oid                  asn1.ObjectIdentifier
	)
	ok := der.ReadASN1(&info, tag.SEQUENCE) && der.Empty() && info.SkipASN1(tag.INTEGER) &&
		info.ReadASN1(&algorithm, tag.SEQUENCE) && algorithm.ReadASN1ObjectIdentifier(&oid) &&
		info.ReadASN1(&key, tag.OCTET_STRING)
	switch {
	case !ok:
		return nil, fmt.Errorf("%w: it is not unencrypted PKCS #8 in DER", ErrKey)
	case !oid.Equal(rsaEncryption):
		return nil, fmt.Errorf("%w: its algorithm is %v, not rsaEncryption", ErrKey, oid)
	}
	return key, nil
}
