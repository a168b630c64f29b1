// Package cert reads and writes certificates, requests and bundles of them.
//
// It exists beside crypto/x509 because RACF's users have certificates that
// package refuses: Brainpool and DSA keys, and negative serial numbers. It only
// encodes. Making and checking signatures is its caller's work.
package cert

import (
	"bytes"
	"crypto/x509/pkix"
	"encoding/asn1"
	"math/big"
	"time"

	"github.com/keyplex/keyplex/protocol/codes"
)

// MaxBytes bounds a certificate or a request.
const MaxBytes = 32 << 10

// Signed is what a certificate and a request have in common.
type Signed struct {
	Raw []byte
	// Message is the part that Signature covers.
	Message   []byte
	Algorithm Algorithm
	Signature []byte

	Subject    Name
	PublicKey  PublicKey
	Extensions Extensions
}

// Certificate is an X.509 certificate.
type Certificate struct {
	Signed
	// RawSerial is the serial number as a DER integer.
	RawSerial           []byte
	Issuer              Name
	NotBefore, NotAfter time.Time
}

type envelope struct {
	Message   asn1.RawValue
	Algorithm pkix.AlgorithmIdentifier
	Signature asn1.BitString
}

type certificateBody struct {
	Version    int `asn1:"optional,explicit,default:0,tag:0"`
	Serial     asn1.RawValue
	Algorithm  pkix.AlgorithmIdentifier
	Issuer     asn1.RawValue
	Validity   validity
	Subject    asn1.RawValue
	PublicKey  asn1.RawValue
	IssuerID   asn1.BitString   `asn1:"optional,tag:1"`
	SubjectID  asn1.BitString   `asn1:"optional,tag:2"`
	Extensions []pkix.Extension `asn1:"omitempty,optional,explicit,tag:3"`
}

type validity struct{ NotBefore, NotAfter time.Time }

// Parse reads a certificate in DER.
func Parse(der []byte) (*Certificate, error) {
	signed, body, ok := open[certificateBody](der)
	if !ok || body.Serial.Tag != asn1.TagInteger || len(body.Serial.Bytes) == 0 || algorithmOf(body.Algorithm) != signed.Algorithm {
		return nil, codes.Invalid.Because("it is not an X.509 certificate of up to %d bytes", MaxBytes).Try("see what openssl x509 makes of it")
	}
	signed.Subject, signed.PublicKey, signed.Extensions = body.Subject.FullBytes, body.PublicKey.FullBytes, body.Extensions
	return &Certificate{signed, body.Serial.FullBytes, body.Issuer.FullBytes, body.Validity.NotBefore, body.Validity.NotAfter}, signed.Extensions.check()
}

func open[Body any](der []byte) (s Signed, body Body, ok bool) {
	e, ok := decode[envelope](der)
	if !ok || len(der) > MaxBytes {
		return s, body, false
	}
	body, ok = decode[Body](e.Message.FullBytes)
	return Signed{Raw: der, Message: e.Message.FullBytes, Algorithm: algorithmOf(e.Algorithm), Signature: e.Signature.RightAlign()}, body, ok
}

// Serial returns the serial number, which may be negative.
func (c *Certificate) Serial() *big.Int {
	content, _ := decode[asn1.RawValue](c.RawSerial)
	n := new(big.Int).SetBytes(content.Bytes)
	if content.Bytes[0] >= 0x80 {
		n.Sub(n, new(big.Int).Lsh(big.NewInt(1), uint(8*len(content.Bytes))))
	}
	return n
}

// NamedBy reports whether issuer's subject is the issuer that c names. Only the
// signature can prove that it is the same.
func (c *Certificate) NamedBy(issuer *Certificate) bool { return bytes.Equal(c.Issuer, issuer.Subject) }

// ValidAt reports whether t is within the certificate's dates.
func (c *Certificate) ValidAt(t time.Time) bool {
	return !t.Before(c.NotBefore) && !t.After(c.NotAfter)
}

// SignFunc signs the digest of a message, which was hashed as the algorithm says.
type SignFunc func(digest []byte) ([]byte, error)

// Issue returns the version 3 certificate that has c's fields, but for Raw,
// Message and Signature.
func (c Certificate) Issue(sign SignFunc) (*Certificate, error) {
	der, err := seal(certificateBody{
		Version: 2, Serial: raw(c.RawSerial), Algorithm: c.Algorithm.Identifier(), Issuer: raw(c.Issuer),
		Validity: validity{c.NotBefore.UTC(), c.NotAfter.UTC()}, Subject: raw(c.Subject), PublicKey: raw(c.PublicKey), Extensions: c.Extensions,
	}, c.Algorithm, sign)
	if err != nil {
		return nil, err
	}
	return Parse(der)
}

func seal[Body any](body Body, algorithm Algorithm, sign SignFunc) ([]byte, error) {
	message, err := asn1.Marshal(body)
	if err != nil {
		return nil, codes.Invalid.Because("it cannot be encoded: %v", err)
	}
	signature, err := sign(algorithm.Digest(message))
	if err != nil {
		return nil, err
	}
	return asn1.Marshal(envelope{raw(message), algorithm.Identifier(), asn1.BitString{Bytes: signature, BitLength: 8 * len(signature)}})
}

func raw(der []byte) asn1.RawValue { return asn1.RawValue{FullBytes: der} }

func decode[T any](der []byte) (value T, ok bool) {
	rest, err := asn1.Unmarshal(der, &value)
	return value, err == nil && len(rest) == 0
}

// encode is for values that always have an encoding.
func encode[T any](value T) []byte {
	der, err := asn1.Marshal(value)
	if err != nil {
		panic("cert: " + err.Error())
	}
	return der
}
