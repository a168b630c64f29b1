package codesig

import (
	"bytes"
	"encoding/asn1"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"

	"github.com/keyplex/keyplex/protocol/codes"
)

var (
	oidSignedData  = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 7, 2}
	oidData        = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 7, 1}
	oidSHA512      = asn1.ObjectIdentifier{2, 16, 840, 1, 101, 3, 4, 2, 3}
	oidECDSASHA512 = asn1.ObjectIdentifier{1, 2, 840, 10045, 4, 3, 4}

	contentTag = tag.Tag(0).ContextSpecific().Constructed()
	keyIDTag   = tag.Tag(0).ContextSpecific()
)

// PKCS7 is SignedData of version 3 (RFC 5652) with one signer, and with no
// content, certificates or attributes.
type PKCS7 struct {
	// KeyID is the signer's subject key identifier.
	KeyID []byte
	// Signature is ECDSA over SHA-512, in ASN.1.
	Signature []byte
}

// Bytes returns the DER.
func (p PKCS7) Bytes() []byte {
	const version = 3
	der := func(parts ...[]byte) []byte { return element(tag.SEQUENCE, parts...) }
	hash := der(encode(oidSHA512))
	signer := der(encode(version), element(keyIDTag, p.KeyID), hash, der(encode(oidECDSASHA512)), encode(p.Signature))
	signed := der(encode(version), element(tag.SET, hash), der(encode(oidData)), element(tag.SET, signer))
	return der(encode(oidSignedData), element(contentTag, signed))
}

// ParsePKCS7 takes only what [PKCS7.Bytes] gives.
func ParsePKCS7(der []byte) (p PKCS7, err error) {
	s := cryptobyte.String(der)
	enter := func(t tag.Tag) bool { return s.ReadASN1(&s, t) }
	ok := enter(tag.SEQUENCE) && s.SkipASN1(tag.OBJECT_IDENTIFIER) && enter(contentTag) && enter(tag.SEQUENCE) &&
		s.SkipASN1(tag.INTEGER) && s.SkipASN1(tag.SET) && s.SkipASN1(tag.SEQUENCE) && enter(tag.SET) && enter(tag.SEQUENCE) &&
		s.SkipASN1(tag.INTEGER) && s.ReadASN1Bytes(&p.KeyID, keyIDTag) &&
		s.SkipASN1(tag.SEQUENCE) && s.SkipASN1(tag.SEQUENCE) && s.ReadASN1Bytes(&p.Signature, tag.OCTET_STRING)
	if !ok || !bytes.Equal(p.Bytes(), der) {
		return PKCS7{}, codes.VerifyMalformed.Because("the PKCS #7 signature is damaged, or has certificates, attributes or algorithms that IPL data may not").
			Try("sign again; for other kinds of PKCS #7, use openssl cms")
	}
	return p, nil
}

func isSignedData(der []byte) bool {
	return bytes.Contains(der[:min(len(der), 16)], encode(oidSignedData))
}

func element(t tag.Tag, parts ...[]byte) []byte {
	var b cryptobyte.Builder
	b.AddASN1(t, func(b *cryptobyte.Builder) {
		for _, part := range parts {
			b.AddBytes(part)
		}
	})
	return b.BytesOrPanic()
}

// encode is for values that always have an encoding.
func encode[T any](value T) []byte {
	der, err := asn1.Marshal(value)
	if err != nil {
		panic("codesig: " + err.Error())
	}
	return der
}
