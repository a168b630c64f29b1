package cert

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"math/bits"
	"net/netip"
	"slices"

	"github.com/keyplex/keyplex/protocol/codes"
)

// ExtensionID is the last number of an extension's identifier, under 2.5.29.
type ExtensionID int

// The extensions that RACDCERT knows.
const (
	SubjectKeyID     ExtensionID = 14
	KeyUsage         ExtensionID = 15
	SubjectAltName   ExtensionID = 17
	IssuerAltName    ExtensionID = 18
	BasicConstraints ExtensionID = 19
	AuthorityKeyID   ExtensionID = 35
)

func (id ExtensionID) oid() oid { return oid{2, 5, 29, int(id)} }

// Extensions are those of a certificate or a request.
type Extensions []pkix.Extension

// Get returns an extension's value, or nil.
func (e Extensions) Get(id ExtensionID) []byte {
	for _, x := range e {
		if x.Id.Equal(id.oid()) {
			return x.Value
		}
	}
	return nil
}

// With returns a copy in which an extension has the value, or with nil is absent.
func (e Extensions) With(id ExtensionID, value []byte) Extensions {
	e = slices.DeleteFunc(slices.Clone(e), func(x pkix.Extension) bool { return x.Id.Equal(id.oid()) })
	if value == nil {
		return e
	}
	return append(e, pkix.Extension{Id: id.oid(), Critical: id == KeyUsage || id == BasicConstraints, Value: value})
}

// check refuses what two readers could take differently.
func (e Extensions) check() error {
	seen := map[string]bool{}
	for _, x := range e {
		if seen[x.Id.String()] {
			return codes.Invalid.Because("it has extension %s twice", x.Id)
		}
		seen[x.Id.String()] = true
	}
	return nil
}

// Usage returns the key usage, and whether one is stated. A malformed one allows nothing.
func (e Extensions) Usage() (usage x509.KeyUsage, stated bool) {
	flags, _ := decode[asn1.BitString](e.Get(KeyUsage))
	for i := range 9 {
		usage |= x509.KeyUsage(flags.At(i) << i)
	}
	return usage, e.Get(KeyUsage) != nil
}

// WithUsage sets the key usage, which must not be zero.
func (e Extensions) WithUsage(usage x509.KeyUsage) Extensions {
	n := bits.Len(uint(usage))
	flags := []byte{bits.Reverse8(byte(usage)), bits.Reverse8(byte(usage >> 8))}
	return e.With(KeyUsage, encode(asn1.BitString{Bytes: flags[:(n+7)/8], BitLength: n}))
}

type basicConstraints struct {
	CA         bool `asn1:"optional"`
	PathLength int  `asn1:"optional,default:-1"`
}

// Authority returns the cA flag of the basic constraints, and whether there are any.
func (e Extensions) Authority() (ca, stated bool) {
	constraints, _ := decode[basicConstraints](e.Get(BasicConstraints))
	return constraints.CA, e.Get(BasicConstraints) != nil
}

// PathLength returns how many authorities may stand below this one, or -1 for any number.
func (e Extensions) PathLength() int {
	if constraints, ok := decode[basicConstraints](e.Get(BasicConstraints)); ok {
		return constraints.PathLength
	}
	return -1
}

// AsAuthority sets the basic constraints of an authority with no limit on its path.
func (e Extensions) AsAuthority() Extensions {
	return e.With(BasicConstraints, encode(basicConstraints{true, -1}))
}

// KeyID returns the subject's key identifier, or nil.
func (e Extensions) KeyID() []byte {
	id, _ := decode[[]byte](e.Get(SubjectKeyID))
	return id
}

// WithKeyID sets the subject's key identifier.
func (e Extensions) WithKeyID(id []byte) Extensions { return e.With(SubjectKeyID, encode(id)) }

// IssuedBy sets the issuer's key identifier and other names from its own
// extensions, and leaves out whichever it lacks.
func (e Extensions) IssuedBy(issuer Extensions) Extensions {
	var authorityKeyID []byte
	if id := issuer.KeyID(); id != nil {
		authorityKeyID = encode([]asn1.RawValue{tagged(0, id)})
	}
	return e.With(AuthorityKeyID, authorityKeyID).With(IssuerAltName, issuer.Get(SubjectAltName))
}

// AltNames are a subject's other names.
type AltNames struct {
	IPs     []netip.Addr `json:"ips,omitempty"`
	Domains []string     `json:"domains,omitempty"`
	Emails  []string     `json:"emails,omitempty"`
	URIs    []string     `json:"uris,omitempty"`
}

// The tags of a GeneralName.
const emailTag, domainTag, uriTag, ipTag = 1, 2, 6, 7

func tagged(tag int, content []byte) asn1.RawValue {
	return asn1.RawValue{Class: asn1.ClassContextSpecific, Tag: tag, Bytes: content}
}

// WithAltNames sets the subject's other names, if there are any.
func (e Extensions) WithAltNames(alt AltNames) Extensions {
	var names []asn1.RawValue
	for tag, texts := range [][]string{emailTag: alt.Emails, domainTag: alt.Domains, uriTag: alt.URIs} {
		for _, text := range texts {
			names = append(names, tagged(tag, []byte(text)))
		}
	}
	for _, ip := range alt.IPs {
		names = append(names, tagged(ipTag, ip.AsSlice()))
	}
	if names == nil {
		return e
	}
	return e.With(SubjectAltName, encode(names))
}

// AltNames returns the subject's other names, as far as they are of these kinds.
func (e Extensions) AltNames() (alt AltNames) {
	names, _ := decode[[]asn1.RawValue](e.Get(SubjectAltName))
	texts := map[int]*[]string{emailTag: &alt.Emails, domainTag: &alt.Domains, uriTag: &alt.URIs}
	for _, name := range names {
		if list := texts[name.Tag]; list != nil {
			*list = append(*list, string(name.Bytes))
		} else if ip, ok := netip.AddrFromSlice(name.Bytes); ok && name.Tag == ipTag {
			alt.IPs = append(alt.IPs, ip)
		}
	}
	return alt
}
