package keyring

import (
	"cmp"
	"slices"
	"strings"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/provider"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// Ring is a ring that a user may read. It is RACF's R_datalib.
type Ring struct {
	Name RingName

	judge       judge
	connections []*api.Connection
}

// Member is a certificate as it is in a ring.
type Member struct {
	*Held
	Usage   api.Usage
	Default bool
}

// Open checks a user's authority to read a ring. Being an administrator does not count.
func Open(r cluster.Reader, who access.Subject, name RingName) (*Ring, error) {
	j := judge{r, who}
	if err := j.readRing(name); err != nil {
		return nil, err
	}
	ring, err := findRing(r, name)
	return &Ring{name, j, ring.GetConnections()}, err
}

// Contents returns the certificates of a ring that the installation has named,
// such as that of its trusted authorities. It asks for no authority, and gives no key.
func Contents(r cluster.Reader, name RingName) ([]Member, error) {
	ring, err := findRing(r, name)
	if err != nil {
		return nil, err
	}
	return (&Ring{name, judge{r: r}, ring.GetConnections()}).Members()
}

func (j judge) readRing(name RingName) error {
	if name.Owner == names.Tokens {
		return cmp.Or(j.use("CSF1TRL CSF1GAV"), j.require(names.ClassTokens, "USER."+string(name.Name), access.Read))
	}
	// The ring's own profile decides. Only without one does the general authority count.
	resource := access.Resource{Class: names.ClassRings, Name: name.resource("LST")}
	decision := access.Decide(j.r, j.who, resource)
	if decision.Profile == nil && j.require(names.ClassFacility, "IRR.DIGTCERT.LISTRING", j.level(name.Owner)) == nil {
		return nil
	}
	return decision.Require(access.Read, codes.Denied)
}

// ICSFRefusal is a lack of the authority that ICSF, and not RACF, would ask for.
type ICSFRefusal struct {
	error
	Resource access.Resource
}

func (e ICSFRefusal) Unwrap() error { return e.error }

func (j judge) askICSF(class names.Class, resource string) error {
	if err := j.require(class, resource, access.Read); err != nil {
		return ICSFRefusal{err, access.Resource{Class: class, Name: resource}}
	}
	return nil
}

// use is services for the use of a key, from which an administrator is not excused.
func (j judge) use(services string) error {
	for service := range strings.FieldsSeq(services) {
		if err := j.askICSF(names.ClassServices, service); err != nil {
			return err
		}
	}
	return nil
}

// Members returns every certificate in the ring, trusted or not.
func (r *Ring) Members() (members []Member, err error) {
	members = make([]Member, len(r.connections))
	for i, c := range r.connections {
		if members[i], err = r.member(c); err != nil {
			return nil, err
		}
	}
	return members, nil
}

func (r *Ring) member(c *api.Connection) (Member, error) {
	held, err := find(r.judge.r, certNameOf(c.GetCertificate()))
	return Member{held, c.GetUsage(), c.GetDefault()}, err
}

// Find returns the certificate with a label, or for an empty one the default.
// Where owners share a label, the ring's own owner comes first.
func (r *Ring) Find(label names.CertLabel) (Member, error) {
	var found *api.Connection
	for _, c := range r.connections {
		if name := certNameOf(c.GetCertificate()); label == "" && c.GetDefault() || name.Label == label && (found == nil || name.Owner == r.Name.Owner) {
			found = c
		}
	}
	switch {
	case found != nil:
		return r.member(found)
	case label == "":
		return Member{}, codes.NotFound.Because("%s has no default certificate", r.Name).Try("name one, or connect one with DEFAULT")
	}
	return Member{}, codes.NotFound.Because("%s has no certificate '%.40s'", r.Name, label).Try("see keyplex ring list; a label keeps its case")
}

// Chain returns a member and the members whose names say that they issued it.
func (r *Ring) Chain(first Member) ([]Member, error) {
	others, err := r.Members()
	chain := []Member{first}
	for last := first; err == nil && !last.NamedBy(last.Certificate); {
		at := slices.IndexFunc(others, func(m Member) bool { return m.Name != first.Name && last.NamedBy(m.Certificate) })
		if at < 0 {
			break
		}
		last = others[at]
		chain, others = append(chain, last), slices.Delete(others, at, at+1)
	}
	return chain, err
}

// Key returns a member's private key, if the user may sign with it.
func (r *Ring) Key(m Member) (provider.Key, error) {
	switch {
	case m.Usage != api.Usage_USAGE_PERSONAL:
		return provider.Key{}, codes.NotReady.Because("%s is not in %s for its key", m.Name, r.Name).Try("connect it with USAGE(PERSONAL)")
	case !m.Trusted():
		return provider.Key{}, codes.NotReady.Because("%s is not trusted", m.Name).Try("mark it with RACDCERT ALTER ... TRUST")
	}
	key, err := m.privateKey(r.judge.r)
	if err == nil {
		err = cmp.Or(r.reach(m.Name.Owner), r.judge.useKey(m.Held), m.checkSigns())
	}
	if err != nil {
		return provider.Key{}, err
	}
	return key, nil
}

// reach asks for more than reading the ring if the key is not the user's own.
func (r *Ring) reach(owner names.Owner) error {
	j := r.judge
	switch need := j.level(owner); {
	case need == access.Read, r.Name.Owner == names.Tokens:
		return nil
	case need == access.Control && j.require(names.ClassFacility, "IRR.DIGTCERT.GENCERT", access.Control) == nil:
		return nil
	default:
		return j.require(names.ClassRings, r.Name.resource("LST"), need)
	}
}

// useKey asks what ICSF would, which depends on where the key is.
func (j judge) useKey(h *Held) error {
	switch store := h.Wire().GetStore(); {
	case store.GetPkds():
		return cmp.Or(j.use("CSFDSG"), j.askICSF(names.ClassKeys, store.GetPkdsLabel()))
	case store.GetToken() != "":
		return cmp.Or(j.use("CSFDSG"), j.askICSF(names.ClassTokens, "USER."+store.GetToken()))
	case h.PublicKey.Spec().Type.Elliptic():
		return j.use("CSF1TRC CSF1PKS CSF1TRD")
	}
	return nil
}
