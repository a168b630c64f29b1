package hsm

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"encoding/asn1"
	"errors"
	"fmt"
	"math/big"
	"slices"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"
)

// A curve translates between Go's encodings and those of PKCS#11.
type curve struct {
	elliptic.Curve
	oid  []byte // CKA_EC_PARAMS
	size int    // bytes in a coordinate or a scalar
}

var curves = map[KeyKind]*curve{
	P256: {elliptic.P256(), unhex("06082a8648ce3d030107"), 32}, // 1.2.840.10045.3.1.7
	P521: {elliptic.P521(), unhex("06052b81040023"), 66},       // 1.3.132.0.35
}

func curveOf(pub *ecdsa.PublicKey) (*curve, error) {
	for _, c := range curves {
		if pub != nil && pub.Curve == c.Curve {
			return c, nil
		}
	}
	return nil, errors.New("the public key is on neither P-256 nor P-521")
}

// parsePoint reads CKA_EC_POINT, which should be in a DER octet string but on
// some tokens is bare. Both start with 04, so only the length tells them apart.
func (c *curve) parsePoint(value []byte) (*ecdsa.PublicKey, error) {
	point := value
	if len(value) != 1+2*c.size {
		if rest, err := asn1.Unmarshal(value, &point); err != nil || len(rest) > 0 {
			return nil, fmt.Errorf("the token returned %d bytes that are not a %s point", len(value), c.Params().Name)
		}
	}
	return ecdsa.ParseUncompressedPublicKey(c.Curve, point)
}

// point returns the uncompressed form of a point.
func (c *curve) point(x, y *big.Int) []byte {
	return slices.Concat([]byte{4}, x.FillBytes(make([]byte, c.size)), y.FillBytes(make([]byte, c.size)))
}

func marshalPoint(pub *ecdsa.PublicKey) ([]byte, error) {
	point, err := pub.Bytes()
	if err != nil {
		return nil, err
	}
	return asn1.Marshal(point)
}

// truncate drops the bytes of a digest that ECDSA ignores and some tokens refuse.
func (c *curve) truncate(digest []byte) []byte { return digest[:min(len(digest), c.size)] }

// asn1Signature converts r || s, whose halves are of equal length.
func asn1Signature(raw []byte) ([]byte, error) {
	if len(raw) == 0 || len(raw)%2 != 0 {
		return nil, fmt.Errorf("the token returned a signature of %d bytes", len(raw))
	}
	var b cryptobyte.Builder
	b.AddASN1(tag.SEQUENCE, func(b *cryptobyte.Builder) {
		b.AddASN1BigInt(new(big.Int).SetBytes(raw[:len(raw)/2]))
		b.AddASN1BigInt(new(big.Int).SetBytes(raw[len(raw)/2:]))
	})
	return b.Bytes()
}

// rawSignature converts to r || s, each padded to the curve's size.
func (c *curve) rawSignature(sig []byte) (raw []byte, ok bool) {
	var body cryptobyte.String
	input := cryptobyte.String(sig)
	if !input.ReadASN1(&body, tag.SEQUENCE) || !input.Empty() {
		return nil, false
	}
	for range 2 {
		var n big.Int
		if !body.ReadASN1Integer(&n) || n.Sign() <= 0 || n.Cmp(c.Params().N) >= 0 {
			return nil, false
		}
		raw = append(raw, n.FillBytes(make([]byte, c.size))...)
	}
	return raw, body.Empty()
}
