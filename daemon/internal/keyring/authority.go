package keyring

import (
	"cmp"
	"crypto"
	"regexp"
	"strings"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/protocol/cert"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// A function is one of RACDCERT's, as the names of its resources spell it.
type function string

// A judge answers for one user. An administrator may do every function, and is
// asked like anyone else for the use of a key.
type judge struct {
	r   cluster.Reader
	who access.Subject
}

func (j judge) require(class names.Class, resource string, need access.Level) error {
	return access.Decide(j.r, j.who, access.Resource{Class: class, Name: resource}).Require(need, codes.Denied)
}

func (j judge) administer(class names.Class, resource string, need access.Level) error {
	if j.who.Special {
		return nil
	}
	return j.require(class, resource, need)
}

func (j judge) facility(f function, need access.Level) error {
	return j.administer(names.ClassFacility, "IRR.DIGTCERT."+string(f), need)
}

// level rises with the distance of the owner: oneself, another user, the installation.
func (j judge) level(owner names.Owner) access.Level {
	switch {
	case owner == names.Owner(j.who.ID):
		return access.Read
	case isUser(owner):
		return access.Update
	}
	return access.Control
}

// granular reports whether RDATALIB, and not FACILITY, guards the functions.
func (j judge) granular() bool {
	return access.Defined(j.r, access.Resource{Class: names.ClassRings, Name: "IRR.RACDCERT.GRANULAR"})
}

// onCertificate authorizes a function that changes a certificate, or signs with it.
func (j judge) onCertificate(f function, name CertName) error {
	if j.granular() {
		return j.administer(names.ClassRings, name.resource("UPD", f), access.Read)
	}
	return j.facility(f, j.level(name.Owner))
}

// onRing authorizes ADDRING or DELRING.
func (j judge) onRing(f function, name RingName) error {
	switch {
	case name.Owner == names.Tokens:
		return cmp.Or(j.administer(names.ClassTokens, "SO."+string(name.Name), access.Update), j.services(map[function]string{"ADDRING": "CSF1TRC", "DELRING": "CSF1TRD"}[f]))
	case j.granular():
		return j.administer(names.ClassRings, name.resource("UPD."+string(f)), access.Read)
	}
	return j.facility(f, j.level(name.Owner))
}

// onConnection authorizes CONNECT or REMOVE, which for a token are BIND and UNBIND.
func (j judge) onConnection(f function, ring RingName, certificate CertName) error {
	switch {
	case ring.Owner == names.Tokens:
		return cmp.Or(j.facility("BIND", j.level(certificate.Owner)), j.administer(names.ClassTokens, "USER."+string(ring.Name), access.Update))
	case j.granular():
		return cmp.Or(j.onRing(f, ring), j.onCertificate(f, certificate))
	case ring.Owner != names.Owner(j.who.ID):
		return j.facility(f, access.Control)
	}
	return j.facility(f, j.level(certificate.Owner))
}

func (j judge) listCertificates(owner names.Owner) error {
	if j.who.Auditor {
		return nil
	}
	return j.facility("LIST", j.level(owner))
}

func (j judge) listRing(name RingName) error {
	switch {
	case j.who.Auditor:
		return nil
	case name.Owner != names.Tokens:
		return j.facility("LISTRING", j.level(name.Owner))
	case j.administer(names.ClassTokens, "SO."+string(name.Name), access.Read) == nil:
		return nil
	}
	return j.require(names.ClassTokens, "USER."+string(name.Name), access.Read)
}

// generate is the manual's tables of authority for GENCERT. A signer of nil is the certificate itself.
func (j judge) generate(name CertName, signer *CertName) error {
	switch {
	case signer == nil && j.granular():
		return j.onCertificate("GENCERT", name)
	case signer == nil:
		return cmp.Or(j.onCertificate("ADD", name), j.onCertificate("GENCERT", name))
	case j.level(signer.Owner) == access.Update:
		return codes.Denied.Because("nobody signs a certificate with another user's key").Try("sign with one of your own, or of CERTAUTH or SITE")
	case j.granular():
		return cmp.Or(j.onCertificate("GENCERT", name), j.onCertificate("GENCERT", *signer))
	}
	return cmp.Or(j.onCertificate("ADD", name), j.onCertificate("GENCERT", *signer))
}

// services asks for ICSF's callable services, in a list with blanks between.
func (j judge) services(list string) error {
	if j.who.Special {
		return nil
	}
	return j.use(list)
}

// makeKey asks for the services that z/OS would call to make such a key.
func (j judge) makeKey(t cert.KeyType, store *api.KeyStore) error {
	var list string
	switch {
	case store.GetPkds():
		list = "CSFDSG CSFDSV CSFOWH CSFPKG CSFPKRC CSFPKX"
	case store.GetToken() != "":
		list = "CSF1GAV CSF1GKP CSF1PKV CSF1TRC CSF1TRD CSFDSG CSFOWH"
	case t.Elliptic():
		list = "CSF1GAV CSF1GKP CSF1PKS CSF1PKV CSF1TRC CSF1TRD CSFOWH"
	}
	if t == cert.RSA {
		list += " CSFIQF"
	}
	return j.services(list)
}

// signWith asks for a key's label or token, and for the services that z/OS would
// call to sign a certificate with it.
func (j judge) signWith(h *Held, software bool) (err error) {
	if store := h.Wire().GetStore(); store.GetPkds() {
		err = j.administer(names.ClassKeys, store.GetPkdsLabel(), access.Read)
	} else if store.GetToken() != "" {
		err = j.administer(names.ClassTokens, "USER."+store.GetToken(), access.Read)
	}
	switch t := h.PublicKey.Spec().Type; {
	case err != nil:
		return err
	case software && t.Elliptic():
		return j.services("CSF1PKS CSF1PKV CSF1TRC CSF1TRD CSFOWH")
	case t.Elliptic():
		return j.services("CSF1PKV CSF1TRC CSF1TRD CSFDSG CSFOWH")
	case !software:
		return j.services("CSFDSG")
	}
	return nil
}

// Legacy is the resource that allows broken cryptography.
var Legacy = access.Resource{Class: names.ClassFacility, Name: "KEYPLEX.ALLOW.LEGACY"}

// CheckStrength refuses a weak key or SHA-1, unless the user may use legacy
// cryptography. Being an administrator does not count.
func CheckStrength(r cluster.Reader, who access.Subject, key cert.KeySpec, hash crypto.Hash) error {
	if !key.Weak() && hash != crypto.SHA1 {
		return nil
	}
	refusal, refused := codes.From(access.Decide(r, who, Legacy).Require(access.Read, codes.Denied))
	if !refused {
		return nil
	}
	weak := "SHA-1"
	if key.Weak() {
		weak = "a key of " + key.String() + " bits"
	}
	return codes.Denied.Because("%s is too weak: %s", weak, refusal.Cause).Try("use a stronger one; or %s", refusal.Remedy)
}

// resource spells a certificate as granular checking does.
func (n CertName) resource(kind string, f function) string {
	label := "LABEL*"
	if n.Label != "" {
		label = notInResource.ReplaceAllString(names.Fold(string(n.Label)), "_")
	}
	return strings.Join([]string{"IRR.DIGTCERT", qualifier(n.Owner), label, kind, string(f)}, ".")
}

func qualifier(owner names.Owner) string {
	return cmp.Or(map[names.Owner]string{names.CertAuth: "CERTIFAUTH", names.Site: "SITECERTIF"}[owner], string(owner))
}

var notInResource = regexp.MustCompile(`[^A-Z0-9$#@_.+/:=-]`)

// resource spells a ring as the class RDATALIB does.
func (n RingName) resource(ending string) string {
	return string(n.Owner) + "." + names.Fold(string(n.Name)) + "." + ending
}

// protect defines a profile for a new resource that none covers, so that its
// maker can use it and others can be permitted to it.
func protect(tx *cluster.Tx, who access.Subject, resource access.Resource, readers ...names.ID) {
	if access.Covering(tx, resource) != nil {
		return
	}
	profile := access.Draft(tx, resource.Class, names.Profile(resource.Name), who.ID)
	profile.Automatic = true
	for _, id := range readers {
		access.SetPermit(profile, id, access.Read)
	}
	access.SetPermit(profile, who.ID, access.Alter)
	access.Store(tx, resource.Class, profile)
}

func dropAutomatic(tx *cluster.Tx, resource access.Resource) {
	if name := names.Profile(resource.Name); access.Lookup(tx, resource.Class, name).GetAutomatic() {
		access.Delete(tx, resource.Class, name)
	}
}
