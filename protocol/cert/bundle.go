package cert

import (
	"crypto"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"slices"
	"strings"

	"software.sslmate.com/src/go-pkcs12"

	"github.com/keyplex/keyplex/protocol/codes"
)

// Bundle is what one file holds.
type Bundle struct {
	// Certificates are in DER and not yet parsed, so that each can fail alone.
	Certificates [][]byte
	// PrivateKey is in PKCS #8, or nil. The caller clears it.
	PrivateKey []byte
}

// ReadBundle reads certificates, PKCS #7 or PKCS #12, in DER or base 64, and a
// private key in PEM beside them. Only PKCS #12 takes the password.
func ReadBundle(file []byte, password string) (b Bundle, err error) {
	for _, block := range unarmor(file) {
		if strings.HasSuffix(block.kind, "PRIVATE KEY") {
			err = b.addKey(block.der)
		} else if certificates, ok := readPKCS7(block.der); ok {
			b.Certificates = append(b.Certificates, certificates...)
		} else if isPKCS12(block.der) {
			err = b.addPKCS12(block.der, password)
		} else if _, ok := decode[envelope](block.der); ok && block.kind == "" || strings.HasSuffix(block.kind, "CERTIFICATE") {
			b.Certificates = append(b.Certificates, block.der)
		}
		if err != nil {
			return b, err
		}
	}
	if b.Certificates == nil {
		return b, codes.Invalid.Because("it holds no certificate").Try("give PEM, DER, PKCS #7 or PKCS #12; a binary file must not be transferred as text")
	}
	return b, nil
}

func (b *Bundle) addKey(der []byte) (err error) {
	if b.PrivateKey != nil {
		return codes.Invalid.Because("it holds more than one private key").Try("put each in a file with its own certificate")
	}
	var key crypto.PrivateKey
	if _, ok := decode[pkcs8](der); ok {
		b.PrivateKey = der
		return nil
	} else if key, err = x509.ParsePKCS1PrivateKey(der); err != nil {
		key, err = x509.ParseECPrivateKey(der)
	}
	if err == nil {
		b.PrivateKey, err = x509.MarshalPKCS8PrivateKey(key)
	}
	if err != nil {
		return codes.Invalid.Because("its private key is encrypted, or of an unknown form").Try("convert it with openssl pkcs12 -export, or openssl pkey")
	}
	return nil
}

type pkcs8 struct {
	Version   int
	Algorithm asn1.RawValue
	Key       []byte
}

func isPKCS12(der []byte) bool {
	pfx, ok := decode[struct{ Version int }](der)
	return ok && pfx.Version == 3
}

func (b *Bundle) addPKCS12(der []byte, password string) error {
	key, first, others, err := pkcs12.DecodeChain(der, password)
	switch {
	case errors.Is(err, pkcs12.ErrIncorrectPassword):
		return codes.Invalid.Because("the password of the PKCS #12 package is wrong or missing").Try("give it exactly as it was set; keyplex takes the first line of --password-file, blanks and all")
	case err == nil:
		b.add(append([]*x509.Certificate{first}, others...))
		b.PrivateKey, err = x509.MarshalPKCS8PrivateKey(key)
		return err
	}
	if trusted, err := pkcs12.DecodeTrustStore(der, password); err == nil {
		b.add(trusted)
		return nil
	}
	//nolint:staticcheck // the one call that does not fail for a single odd certificate
	blocks, again := pkcs12.ToPEM(der, password)
	if again != nil {
		return codes.Invalid.Because("the PKCS #12 package cannot be read: %v", err).Try("convert it to PEM with openssl pkcs12 -nodes")
	}
	for _, block := range blocks {
		if block.Type == "CERTIFICATE" {
			b.Certificates = append(b.Certificates, block.Bytes)
		} else if err := b.addKey(block.Bytes); err != nil {
			return err
		}
	}
	return nil
}

func (b *Bundle) add(certificates []*x509.Certificate) {
	for _, c := range certificates {
		b.Certificates = append(b.Certificates, c.Raw)
	}
}

// WritePKCS12 packs a private key in PKCS #8 with its chain, under AES-256 and PBKDF2.
func WritePKCS12(privateKey []byte, chain [][]byte, password string) ([]byte, error) {
	key, err := x509.ParsePKCS8PrivateKey(privateKey)
	if err != nil {
		return nil, codes.Unsupported.Because("only RSA keys and NIST keys of 224 bits or more go into PKCS #12")
	}
	certificates := make([]*x509.Certificate, len(chain))
	for i, der := range chain {
		certificates[i] = &x509.Certificate{Raw: der}
	}
	return pkcs12.Modern2023.WithIterations(200_000).Encode(key, certificates[0], certificates[1:], password)
}

var (
	oidData       = oid{1, 2, 840, 113549, 1, 7, 1}
	oidSignedData = oid{1, 2, 840, 113549, 1, 7, 2}
)

type pkcs7 struct {
	Type    oid
	Content struct {
		Version      int
		Digests      asn1.RawValue
		Content      struct{ Type oid }
		Certificates asn1.RawValue `asn1:"optional,tag:0"`
		CRLs         asn1.RawValue `asn1:"optional,tag:1"`
		Signers      asn1.RawValue
	} `asn1:"explicit,tag:0"`
}

func readPKCS7(der []byte) (certificates [][]byte, ok bool) {
	p, ok := decode[pkcs7](der)
	for rest := p.Content.Certificates.Bytes; len(rest) > 0; {
		var one asn1.RawValue
		after, err := asn1.Unmarshal(rest, &one)
		if err != nil {
			one.FullBytes = rest // to be reported in its turn
		}
		certificates, rest = append(certificates, one.FullBytes), after
	}
	return certificates, ok && p.Type.Equal(oidSignedData)
}

// WritePKCS7 packs certificates as signed data with no signer.
func WritePKCS7(certificates [][]byte) []byte {
	p, emptySet := pkcs7{Type: oidSignedData}, asn1.RawValue{Tag: asn1.TagSet, IsCompound: true}
	p.Content.Version, p.Content.Content.Type, p.Content.Digests, p.Content.Signers = 1, oidData, emptySet, emptySet
	p.Content.Certificates = asn1.RawValue{Class: asn1.ClassContextSpecific, IsCompound: true, Bytes: slices.Concat(certificates...)}
	return encode(p)
}
