// Package codesig reads and writes the three forms of signature that RACF's
// R_PgmSignVer makes, each of which IBM calls a ZOSSignatureInfo. It only
// encodes: making and checking signatures is its caller's work.
package codesig

import (
	"crypto"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/hex"
	"strings"

	"github.com/keyplex/keyplex/protocol/cert"
	"github.com/keyplex/keyplex/protocol/codes"
)

// Format is a form of signature.
type Format string

// The formats.
const (
	// FormatPKCS7 is a detached CMS signature, as IPL text has.
	FormatPKCS7 Format = "pkcs7"
	// FormatKDSA is the fixed structure that a load module has.
	FormatKDSA Format = "kdsa"
	// FormatProgram carries its chain of certificates, as a program object's does.
	FormatProgram Format = "program"
)

// ParseFormat checks the name of a format.
func ParseFormat(s string) (Format, error) {
	if f := Format(strings.ToLower(s)); f == FormatPKCS7 || f == FormatKDSA || f == FormatProgram {
		return f, nil
	}
	return "", codes.SignBadFormat.Because("there is no format of signature %.40q", s).Try("use pkcs7, kdsa or program")
}

// Algorithm returns the one algorithm that the format has.
func (f Format) Algorithm() cert.Algorithm {
	if f == FormatProgram {
		return cert.Algorithm{Scheme: cert.PKCS1v15, Hash: crypto.SHA256}
	}
	return cert.Algorithm{Scheme: cert.ECDSA, Hash: crypto.SHA512}
}

// Detect returns the format that a signature has the look of, or nothing.
func Detect(signature []byte) Format {
	const sequence = 0x30
	switch {
	case len(signature) == KDSASize && signature[0] == 0:
		return FormatKDSA
	case isSignedData(signature):
		return FormatPKCS7
	case len(signature) > 0 && signature[0] == sequence:
		return FormatProgram
	}
	return ""
}

// KeyID names a signing key.
type KeyID [sha1.Size]byte

// KeyIDOf returns a certificate's subject key identifier, or the SHA-1 of one
// that has another length.
func KeyIDOf(c *cert.Certificate) KeyID {
	id := c.Extensions.KeyID()
	if len(id) == len(KeyID{}) {
		return KeyID(id)
	}
	return sha1.Sum(id)
}

// MarshalText returns hex digits.
func (k KeyID) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, k[:]), nil }

// Fingerprint is the SHA-256 of a certificate.
type Fingerprint [sha256.Size]byte

// FingerprintOf returns a certificate's fingerprint.
func FingerprintOf(c *cert.Certificate) Fingerprint { return sha256.Sum256(c.Raw) }

// MarshalText returns hex digits.
func (f Fingerprint) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, f[:]), nil }

// Words spells a key ID or a fingerprint as IBM's reports do, in groups of eight digits.
func Words(b []byte, separator string) string {
	var words []string
	for ; len(b) > 0; b = b[min(4, len(b)):] {
		words = append(words, strings.ToUpper(hex.EncodeToString(b[:min(4, len(b))])))
	}
	return strings.Join(words, separator)
}
