package hsm

import (
	"crypto/elliptic"
	"encoding/asn1"
	"fmt"
	"math/big"
	"slices"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"
)

// A curve translates between X.509's encodings and those of PKCS#11.
type curve struct {
	oid  []byte // CKA_EC_PARAMS
	size int    // bytes in a coordinate or a scalar
	// The standard library's, if it has one. crypto11 knows no others.
	standard elliptic.Curve
}

var curves = map[KeyKind]*curve{
	P192: {unhex("06082a8648ce3d030101"), 24, nil},
	P224: {unhex("06052b81040021"), 28, elliptic.P224()},
	P256: {unhex("06082a8648ce3d030107"), 32, elliptic.P256()},
	P384: {unhex("06052b81040022"), 48, elliptic.P384()},
	P521: {unhex("06052b81040023"), 66, elliptic.P521()},

	Brainpool160: {unhex("06092b2403030208010101"), 20, nil},
	Brainpool192: {unhex("06092b2403030208010103"), 24, nil},
	Brainpool224: {unhex("06092b2403030208010105"), 28, nil},
	Brainpool256: {unhex("06092b2403030208010107"), 32, nil},
	Brainpool320: {unhex("06092b2403030208010109"), 40, nil},
	Brainpool384: {unhex("06092b240303020801010b"), 48, nil},
	Brainpool512: {unhex("06092b240303020801010d"), 64, nil},
}

// barePoint reads CKA_EC_POINT, which should be in a DER octet string but on
// some tokens is bare. Both start with 04, so only the length tells them apart.
func (c *curve) barePoint(value []byte) ([]byte, error) {
	if c.isPoint(value) {
		return value, nil
	}
	var point []byte
	if rest, err := asn1.Unmarshal(value, &point); err != nil || len(rest) > 0 || !c.isPoint(point) {
		return nil, fmt.Errorf("the token returned %d bytes that are not a point", len(value))
	}
	return point, nil
}

func (c *curve) isPoint(b []byte) bool { return len(b) == 1+2*c.size && b[0] == 4 }

// point returns the uncompressed form of a point.
func (c *curve) point(x, y *big.Int) []byte {
	return slices.Concat([]byte{4}, x.FillBytes(make([]byte, c.size)), y.FillBytes(make([]byte, c.size)))
}

// asn1Signature converts r || s, whose halves are of equal length.
func asn1Signature(raw []byte) ([]byte, error) {
	if len(raw) == 0 || len(raw)%2 != 0 {
		return nil, fmt.Errorf("the token returned a signature of %d bytes", len(raw))
	}
	return integerSequence(raw[:len(raw)/2], raw[len(raw)/2:]), nil
}

// rawSignature converts to r || s, each padded to size bytes.
func rawSignature(sig []byte, size int) (raw []byte, ok bool) {
	halves, ok := readIntegerSequence(sig, 2)
	for _, half := range halves {
		if len(half) > size || !slices.ContainsFunc(half, func(b byte) bool { return b != 0 }) {
			return nil, false
		}
		raw = append(append(raw, make([]byte, size-len(half))...), half...)
	}
	return raw, ok
}

func integerSequence(values ...[]byte) []byte {
	var b cryptobyte.Builder
	b.AddASN1(tag.SEQUENCE, func(b *cryptobyte.Builder) {
		for _, v := range values {
			b.AddASN1BigInt(new(big.Int).SetBytes(v))
		}
	})
	return b.BytesOrPanic()
}

// readIntegerSequence reads a DER sequence of exactly n integers, none negative.
func readIntegerSequence(der cryptobyte.String, n int) ([][]byte, bool) {
	var body cryptobyte.String
	if !der.ReadASN1(&body, tag.SEQUENCE) || !der.Empty() {
		return nil, false
	}
	values := make([][]byte, n)
	for i := range values {
		if !body.ReadASN1Integer(&values[i]) {
			return nil, false
		}
	}
	return values, body.Empty()
}
