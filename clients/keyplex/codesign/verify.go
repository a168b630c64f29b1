package codesign

import (
	"bytes"
	"crypto/sha512"
	"io"

	"github.com/keyplex/keyplex/accel/p521"
	"github.com/keyplex/keyplex/protocol/cert"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/codesig"
)

// Verify checks a PKCS #7 or KDSA signature of data, with no cluster, and
// returns which of the certificates made it. It takes them on trust, and does
// not look at their dates.
func Verify(data io.Reader, signature []byte, trusted ...*cert.Certificate) (*cert.Certificate, error) {
	h := sha512.New()
	if _, err := io.Copy(h, data); err != nil {
		return nil, err
	}
	digest := [sha512.Size]byte(h.Sum(nil))

	bare, names, err := unwrap(signature, digest)
	if err != nil {
		return nil, err
	}
	err = codes.VerifyUntrusted.Because("the signature is made by none of the certificates given").Try("get the signer's own certificate, not its authority's")
	for _, c := range trusted {
		key, keyErr := p521.NewPublicKey(c.PublicKey.Bits())
		if keyErr != nil || !names(c) {
			continue
		}
		if parsed, malformed := p521.ParseASN1(bare); malformed == nil && key.Verify(digest[:], parsed) == nil {
			return c, nil
		}
		err = mismatch()
	}
	return nil, err
}

// unwrap returns the ECDSA signature within, and a test for the certificates that it names.
func unwrap(signature []byte, digest [sha512.Size]byte) (bare []byte, names func(*cert.Certificate) bool, err error) {
	if codesig.Detect(signature) == codesig.FormatPKCS7 {
		p, err := codesig.ParsePKCS7(signature)
		return p.Signature, func(c *cert.Certificate) bool { return bytes.Equal(c.Extensions.KeyID(), p.KeyID) }, err
	}
	k, err := codesig.ParseKDSA(signature)
	switch {
	case err != nil:
		return nil, nil, codes.VerifyMalformed.Because("the signature is in no format that Keyplex makes").Try("name the data first and its signature second")
	case k.HashAlgorithm != codesig.SHA512 || k.SignatureAlgorithm != codesig.ECDSAP521:
		return nil, nil, codes.VerifyBadAlgorithm.Because("the signature does not say ECDSA over SHA-512").Try("sign again")
	case k.Digest != digest:
		return nil, nil, mismatch()
	}
	return k.ASN1(), func(c *cert.Certificate) bool { return codesig.KeyIDOf(c) == k.KeyID }, nil
}

func mismatch() error {
	return codes.VerifyMismatch.Because("the data is not what was signed").Try("get another copy; do not use this one")
}
