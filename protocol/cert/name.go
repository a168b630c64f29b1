package cert

import (
	"crypto/x509/pkix"
	"encoding/asn1"
	"fmt"
	"slices"
	"strings"
)

// Name is a distinguished name in DER.
type Name []byte

// Subject is the parts of a name that RACDCERT can set.
type Subject struct {
	CommonName, Title                         string
	Units                                     []string
	Organization, Locality, Province, Country string
}

// Name encodes the parts that are not empty, from the widest to the narrowest.
// They must be valid UTF-8.
func (s Subject) Name() Name {
	name := pkix.RDNSequence{}
	add := func(attribute int, values ...string) {
		for _, v := range slices.Backward(values) {
			if v != "" {
				name = append(name, pkix.RelativeDistinguishedNameSET{{Type: asn1.ObjectIdentifier{2, 5, 4, attribute}, Value: v}})
			}
		}
	}
	add(6, s.Country)
	add(8, s.Province)
	add(7, s.Locality)
	add(10, s.Organization)
	add(11, s.Units...)
	add(12, s.Title)
	add(3, s.CommonName)
	return encode(name)
}

// String returns the name as RFC 2253 writes it.
func (n Name) String() string {
	name, ok := decode[pkix.RDNSequence](n)
	if !ok {
		return fmt.Sprintf("#%x", []byte(n))
	}
	parts := make([]string, 0, len(name))
	for _, set := range slices.Backward(name) {
		part := pkix.RDNSequence{set}.String()
		if len(set) == 1 {
			// The library would give these two in hex.
			for label, oid := range map[string]asn1.ObjectIdentifier{"T": {2, 5, 4, 12}, "MAIL": {1, 2, 840, 113549, 1, 9, 1}} {
				if set[0].Type.Equal(oid) {
					part = label + strings.TrimPrefix(pkix.Name{CommonName: fmt.Sprint(set[0].Value)}.String(), "CN")
				}
			}
		}
		parts = append(parts, part)
	}
	return strings.Join(parts, ",")
}
