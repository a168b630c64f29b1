package cert

import (
	"crypto/sha1"
	"crypto/x509/pkix"
	"encoding/asn1"
	"fmt"
	"math/big"
	"slices"
)

// KeyType is a key's algorithm, as RACDCERT spells it.
type KeyType string

// The types of key. Any other is the empty string.
const (
	RSA     KeyType = "RSA"
	DSA     KeyType = "DSA"
	NISTECC KeyType = "NISTECC"
	BPECC   KeyType = "BPECC"
)

// KeySpec is a key's type and size.
type KeySpec struct {
	Type KeyType `json:"type"`
	Bits int     `json:"bits"`
}

var (
	oidRSA = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 1, 1}
	oidDSA = asn1.ObjectIdentifier{1, 2, 840, 10040, 4, 1}
	oidEC  = asn1.ObjectIdentifier{1, 2, 840, 10045, 2, 1}

	curves = map[string]KeySpec{
		"1.2.840.10045.3.1.1": {NISTECC, 192}, "1.3.132.0.33": {NISTECC, 224}, "1.2.840.10045.3.1.7": {NISTECC, 256},
		"1.3.132.0.34": {NISTECC, 384}, "1.3.132.0.35": {NISTECC, 521},
		"1.3.36.3.3.2.8.1.1.1": {BPECC, 160}, "1.3.36.3.3.2.8.1.1.3": {BPECC, 192}, "1.3.36.3.3.2.8.1.1.5": {BPECC, 224},
		"1.3.36.3.3.2.8.1.1.7": {BPECC, 256}, "1.3.36.3.3.2.8.1.1.9": {BPECC, 320}, "1.3.36.3.3.2.8.1.1.11": {BPECC, 384},
		"1.3.36.3.3.2.8.1.1.13": {BPECC, 512},
	}
)

// Elliptic reports whether keys of this type are points on a curve.
func (t KeyType) Elliptic() bool { return t == NISTECC || t == BPECC }

// CurveSizes returns in order the sizes of this type's curves.
func (t KeyType) CurveSizes() (sizes []int) {
	for _, spec := range curves {
		if spec.Type == t {
			sizes = append(sizes, spec.Bits)
		}
	}
	slices.Sort(sizes)
	return sizes
}

// Weak reports whether the key gives less than 112 bits of security.
func (k KeySpec) Weak() bool {
	return k.Type != "" && (k.Bits < 224 || !k.Type.Elliptic() && k.Bits < 2048)
}

func (k KeySpec) String() string {
	if k.Type == "" {
		return "unknown"
	}
	return fmt.Sprintf("%s %d", k.Type, k.Bits)
}

// PublicKey is a SubjectPublicKeyInfo in DER.
type PublicKey []byte

type publicKeyInfo struct {
	Algorithm pkix.AlgorithmIdentifier
	Key       asn1.BitString
}

// Spec returns the key's type and size, which are zero if it is of another type or malformed.
func (p PublicKey) Spec() KeySpec {
	info, _ := decode[publicKeyInfo](p)
	switch algorithm, parameters := info.Algorithm.Algorithm, info.Algorithm.Parameters.FullBytes; {
	case algorithm.Equal(oidRSA):
		if key, ok := decode[struct{ N, E *big.Int }](info.Key.Bytes); ok {
			return KeySpec{RSA, key.N.BitLen()}
		}
	case algorithm.Equal(oidDSA):
		if domain, ok := decode[struct{ P, Q, G *big.Int }](parameters); ok {
			return KeySpec{DSA, domain.P.BitLen()}
		}
	case algorithm.Equal(oidEC):
		curve, _ := decode[asn1.ObjectIdentifier](parameters)
		return curves[curve.String()]
	}
	return KeySpec{}
}

// Bits returns the subjectPublicKey alone: for a curve, the point.
func (p PublicKey) Bits() []byte {
	info, _ := decode[publicKeyInfo](p)
	return info.Key.Bytes
}

// ID returns the key identifier of RFC 5280, section 4.2.1.2. It is only a
// name, which is why SHA-1 will do.
func (p PublicKey) ID() []byte {
	sum := sha1.Sum(p.Bits())
	return sum[:]
}
