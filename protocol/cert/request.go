package cert

import (
	"crypto/x509/pkix"
	"encoding/asn1"

	"github.com/keyplex/keyplex/protocol/codes"
)

var oidExtensionRequest = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 14}

// Request is a PKCS #10 certificate request.
type Request struct{ Signed }

type requestBody struct {
	Version    int
	Subject    asn1.RawValue
	PublicKey  asn1.RawValue
	Attributes []attribute `asn1:"tag:0"`
}

type attribute struct {
	Type   asn1.ObjectIdentifier
	Values []asn1.RawValue `asn1:"set"`
}

// ParseRequest reads a request in DER or base 64, armored or not.
func ParseRequest(file []byte) (*Request, error) {
	blocks := unarmor(file)
	for _, block := range blocks {
		signed, body, ok := open[requestBody](block.der)
		for _, a := range body.Attributes {
			if ok && a.Type.Equal(oidExtensionRequest) && len(a.Values) > 0 {
				signed.Extensions, ok = decode[[]pkix.Extension](a.Values[0].FullBytes)
			}
		}
		if ok {
			signed.Subject, signed.PublicKey = body.Subject.FullBytes, body.PublicKey.FullBytes
			return &Request{signed}, signed.Extensions.check()
		}
	}
	return nil, codes.Invalid.Because("it is not a PKCS #10 certificate request").Try("make one with RACDCERT GENREQ or openssl req")
}

// Issue returns in DER the request that has r's algorithm, subject, key and extensions.
func (r Request) Issue(sign SignFunc) ([]byte, error) {
	body := requestBody{Subject: raw(r.Subject), PublicKey: raw(r.PublicKey)}
	if len(r.Extensions) > 0 {
		body.Attributes = []attribute{{oidExtensionRequest, []asn1.RawValue{raw(encode([]pkix.Extension(r.Extensions)))}}}
	}
	return seal(body, r.Algorithm, sign)
}
