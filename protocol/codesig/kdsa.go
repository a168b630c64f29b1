package codesig

import (
	"crypto/sha512"
	"encoding/asn1"
	"encoding/binary"
	"math/big"

	"github.com/keyplex/keyplex/protocol/codes"
)

const (
	// KDSASize is the length of a [KDSA] in bytes.
	KDSASize = 278
	// SHA512 is the only hash of a [KDSA].
	SHA512 = 2
	// ECDSAP521 is its only signature algorithm.
	ECDSAP521 = 2

	scalarSize = 80
)

// KDSA is a signature laid out for the instruction of that name, with these
// fields in this order.
type KDSA struct {
	R, S               [scalarSize]byte
	Digest             [sha512.Size]byte
	KeyID              KeyID
	Fingerprint        Fingerprint
	HashAlgorithm      byte
	SignatureAlgorithm byte
}

type ecdsaSignature struct{ R, S *big.Int }

// NewKDSA lays out an ECDSA signature that is in ASN.1.
func NewKDSA(signature []byte, digest [sha512.Size]byte, key KeyID, certificate Fingerprint) (*KDSA, error) {
	var s ecdsaSignature
	if _, err := asn1.Unmarshal(signature, &s); err != nil || max(s.R.BitLen(), s.S.BitLen()) > 8*scalarSize {
		return nil, codes.Invalid.Because("it is not an ECDSA signature on P-521")
	}
	k := &KDSA{Digest: digest, KeyID: key, Fingerprint: certificate, HashAlgorithm: SHA512, SignatureAlgorithm: ECDSAP521}
	s.R.FillBytes(k.R[:])
	s.S.FillBytes(k.S[:])
	return k, nil
}

// ParseKDSA takes the structure apart, and judges none of its fields.
func ParseKDSA(b []byte) (*KDSA, error) {
	if len(b) != KDSASize {
		return nil, codes.VerifyMalformed.Because("a KDSA signature has %d bytes, not %d", KDSASize, len(b))
	}
	return &KDSA{
		R: [scalarSize]byte(b), S: [scalarSize]byte(b[80:]), Digest: [sha512.Size]byte(b[160:]),
		KeyID: KeyID(b[224:]), Fingerprint: Fingerprint(b[244:]), HashAlgorithm: b[276], SignatureAlgorithm: b[277],
	}, nil
}

// Bytes returns the structure.
func (k *KDSA) Bytes() []byte {
	b := make([]byte, 0, KDSASize)
	for _, field := range [][]byte{k.R[:], k.S[:], k.Digest[:], k.KeyID[:], k.Fingerprint[:]} {
		b = append(b, field...)
	}
	return append(b, k.HashAlgorithm, k.SignatureAlgorithm)
}

// ASN1 returns R and S as other formats have them.
func (k *KDSA) ASN1() []byte {
	der, _ := asn1.Marshal(ecdsaSignature{new(big.Int).SetBytes(k.R[:]), new(big.Int).SetBytes(k.S[:])}) // integers always encode
	return der
}

// Area is the storage in which SIGFINAL returns a signature:
//
//	offset length
//	     0      4  PSSD in EBCDIC
//	     4      4  length of the area
//	     8      4  subpool and reserved, all zero
//	    12      4  length of the signature, which follows
type Area []byte

const areaHeaderSize = 16

// NewArea returns the area that holds a signature.
func NewArea(signature []byte) Area {
	b := binary.BigEndian.AppendUint32([]byte{0xD7, 0xE2, 0xE2, 0xC4}, uint32(areaHeaderSize+len(signature)))
	return append(binary.BigEndian.AppendUint64(b, uint64(len(signature))), signature...)
}

// Signature returns the signature in the area.
func (a Area) Signature() []byte { return a[areaHeaderSize:] }
