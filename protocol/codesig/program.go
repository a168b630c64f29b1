package codesig

import (
	"bytes"
	"encoding/asn1"
	"encoding/hex"
	"time"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"

	"github.com/keyplex/keyplex/protocol/codes"
)

// Program is the signature of a program object:
//
//	SEQUENCE { details SEQUENCE { 0, sha256WithRSAEncryption, time },
//	           SET OF Certificate, signature BIT STRING }
//
// What is signed is the data and then the details.
type Program struct {
	// Signed is kept to the microsecond.
	Signed time.Time
	// Chain runs from the signer to the root, each in DER.
	Chain     [][]byte
	Signature []byte
}

// The time is 12 bytes of packed digits: HHMMSS, microseconds, 0000, YYYYMMDD.
const clockLayout, dateLayout = "150405.000000", "20060102"

// Details returns the SignatureDetails, which the signature covers.
func (p Program) Details() []byte {
	clock := p.Signed.UTC().Format(clockLayout)
	packed, _ := hex.DecodeString(clock[:6] + clock[7:] + "0000" + p.Signed.UTC().Format(dateLayout)) // a year past 9999 will not parse
	return element(tag.SEQUENCE, encode(0), encode(FormatProgram.Algorithm().Identifier()), encode(packed))
}

// Bytes returns the encoding.
func (p Program) Bytes() []byte {
	return element(tag.SEQUENCE, p.Details(), element(tag.SET, p.Chain...), encode(asn1.BitString{Bytes: p.Signature, BitLength: 8 * len(p.Signature)}))
}

// ParseProgram takes only what [Program.Bytes] gives. It does not look into the certificates.
func ParseProgram(der []byte) (p Program, err error) {
	malformed := codes.VerifyMalformed.Because("the program's signature is missing or damaged").Try("sign it again")
	var (
		s                         = cryptobyte.String(der)
		details, algorithm, chain cryptobyte.String
		packed                    []byte
	)
	if !s.ReadASN1(&s, tag.SEQUENCE) || !s.ReadASN1(&details, tag.SEQUENCE) || !s.ReadASN1(&chain, tag.SET) || !s.ReadASN1BitStringAsBytes(&p.Signature) ||
		!details.SkipASN1(tag.INTEGER) || !details.ReadASN1Element(&algorithm, tag.SEQUENCE) || !details.ReadASN1Bytes(&packed, tag.OCTET_STRING) || len(packed) != 12 {
		return Program{}, malformed
	}
	if !bytes.Equal(algorithm, encode(FormatProgram.Algorithm().Identifier())) {
		return Program{}, codes.VerifyBadAlgorithm.Because("the program is not signed with RSA over SHA-256").Try("sign it again")
	}
	for certificate := cryptobyte.String(nil); chain.ReadASN1Element(&certificate, tag.SEQUENCE); {
		p.Chain = append(p.Chain, certificate)
	}
	digits := hex.EncodeToString(packed)
	p.Signed, err = time.Parse(dateLayout+clockLayout, digits[16:]+digits[:6]+"."+digits[6:12])
	if err != nil || len(p.Chain) == 0 || !bytes.Equal(p.Bytes(), der) {
		return Program{}, malformed
	}
	return p, nil
}
