// Package keyring serves certificates, their private keys and the rings that
// hold them, by RACDCERT's rules. Its [Open] is the only way to a ring's key.
package keyring

import (
	"crypto/rand"
	"fmt"
	"slices"

	lru "github.com/hashicorp/golang-lru/v2"
	"google.golang.org/protobuf/proto"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/provider"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/protocol/cert"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// CertName is a certificate's owner and label.
type CertName struct {
	Owner names.Owner
	Label names.CertLabel
}

func (n CertName) String() string { return fmt.Sprintf("certificate '%s' of %s", n.Label, n.Owner) }

func (n CertName) key() state.OwnedKey { return state.OfOwner(n.Owner, string(n.Label)) }

func (n CertName) wire() *api.CertificateName {
	return &api.CertificateName{Owner: string(n.Owner), Label: string(n.Label)}
}

func certNameOf(n *api.CertificateName) CertName {
	return CertName{names.Owner(n.GetOwner()), names.CertLabel(n.GetLabel())}
}

// parseCertName checks a name from a request. Its label may be empty.
func parseCertName(who access.Subject, n *api.CertificateName) (name CertName, err error) {
	if name.Owner, err = parseOwner(who, n.GetOwner()); err == nil && name.Owner == names.Tokens {
		err = codes.Invalid.Because("a token owns no certificates").Try("name a user, CERTAUTH or SITE")
	}
	if err == nil && n.GetLabel() != "" {
		name.Label, err = names.ParseCertLabel(n.GetLabel())
	}
	return name, err
}

func parseOwner(who access.Subject, text string) (names.Owner, error) {
	if text == "" {
		return names.Owner(who.ID), nil
	}
	return names.ParseOwner(text)
}

func isUser(owner names.Owner) bool { return owner[0] != '*' }

func checkOwnerExists(r cluster.Reader, owner names.Owner) error {
	if isUser(owner) && !state.Users.Has(r, names.ID(owner)) {
		return codes.NotFound.Because("there is no user %s", string(owner)).Try("add it with: keyplex racf 'ADDUSER %s'", string(owner))
	}
	return nil
}

// Held is a certificate that the cluster keeps.
type Held struct {
	Name CertName
	*cert.Certificate

	stored *record.HeldCertificate
}

// Parsing a certificate takes as long as signing with its key. Those here are
// shared, and so never changed.
var recentlyParsed, _ = lru.New[string, *cert.Certificate](256) // fails for no positive size

func hold(stored *record.HeldCertificate) *Held {
	der := string(stored.GetCertificate().GetDer())
	parsed, ok := recentlyParsed.Get(der)
	if !ok {
		var err error
		if parsed, err = cert.Parse([]byte(der)); err != nil {
			panic(fmt.Sprintf("keyring: a stored certificate: %v", err))
		}
		recentlyParsed.Add(der, parsed)
	}
	return &Held{certNameOf(stored.GetCertificate().GetName()), parsed, stored}
}

// Wire returns the certificate as the API describes it.
func (h *Held) Wire() *api.Certificate { return h.stored.GetCertificate() }

// Trusted reports whether its status is TRUST or HIGHTRUST.
func (h *Held) Trusted() bool { return h.Wire().GetTrust() >= api.Trust_TRUST_TRUST }

func find(r cluster.Reader, name CertName) (*Held, error) {
	stored := state.Certificates.Get(r, name.key())
	if stored == nil {
		return nil, codes.NotFound.Because("there is no %s", name).Try("see keyplex cert list; a label keeps its case")
	}
	return hold(stored), nil
}

// privateKey returns the certificate's key. Authority is the caller's to check.
func (h *Held) privateKey(r cluster.Reader) (provider.Key, error) {
	if !h.Wire().GetHasPrivateKey() {
		return provider.Key{}, codes.NotReady.Because("%s has no private key", h.Name).Try("choose one that has, or add it from a PKCS #12 package")
	}
	wrapped := state.PrivateKeys.Get(r, state.PrivateKeyID(h.stored.GetKeyId())).GetWrapped()
	store := h.Wire().GetStore()
	return provider.Key{
		KeyPair:  hsm.KeyPair{Private: wrapped.ForToken(), Public: hsm.PublicKey(h.PublicKey)},
		Software: !store.GetPkds() && store.GetToken() == "",
	}, nil
}

func (h *Held) save(tx *cluster.Tx) {
	h.Wire().Name = h.Name.wire()
	state.Certificates.Put(tx, h.Name.key(), h.stored)
	if label := h.Wire().GetStore().GetPkdsLabel(); label != "" {
		state.PKDS.Put(tx, names.KeyLabel(label), h.Name.wire())
	}
	if len(h.Wire().GetRings()) > 0 {
		ringsChanged(tx)
	}
}

// relabel moves the certificate to a label that is free, and tells its rings.
func (h *Held) relabel(tx *cluster.Tx, label names.CertLabel) error {
	renamed := CertName{h.Name.Owner, label}
	if renamed == h.Name {
		return nil
	}
	if err := checkFree(tx, renamed); err != nil {
		return err
	}
	for _, name := range h.Wire().GetRings() {
		ring := state.Rings.Get(tx, ringNameOf(name).key())
		ring.Connections[indexIn(ring, h.Name)].Certificate = renamed.wire()
		saveRing(tx, ring)
	}
	state.Certificates.Delete(tx, h.Name.key())
	h.Name = renamed
	return nil
}

func checkFree(r cluster.Reader, name CertName) error {
	if state.Certificates.Has(r, name.key()) {
		return codes.Exists.Because("there is already a %s", name).Try("choose another label, or delete that certificate first")
	}
	return nil
}

// freeLabel returns the first of RACF's default labels that the owner has not used.
func freeLabel(r cluster.Reader, owner names.Owner) names.CertLabel {
	for n := 1; ; n++ {
		if name := (CertName{owner, names.CertLabel(fmt.Sprintf("LABEL%08d", n))}); checkFree(r, name) == nil {
			return name.Label
		}
	}
}

func (h *Held) deleteKey(tx *cluster.Tx) {
	state.PrivateKeys.Delete(tx, state.PrivateKeyID(h.stored.GetKeyId()))
	if label := names.KeyLabel(h.Wire().GetStore().GetPkdsLabel()); label != "" {
		state.PKDS.Delete(tx, label)
		dropAutomatic(tx, access.Key(label))
	}
	h.stored.KeyId, h.Wire().HasPrivateKey, h.Wire().Store = "", false, nil
}

func (h *Held) delete(tx *cluster.Tx) {
	for _, name := range h.Wire().GetRings() {
		ring := state.Rings.Get(tx, ringNameOf(name).key())
		at := indexIn(ring, h.Name)
		ring.Connections = slices.Delete(ring.Connections, at, at+1)
		saveRing(tx, ring)
	}
	h.deleteKey(tx)
	state.Certificates.Delete(tx, h.Name.key())
}

func (h *Held) leave(ring RingName) {
	h.Wire().Rings = slices.DeleteFunc(h.Wire().Rings, func(n *api.RingName) bool { return proto.Equal(n, ring.wire()) })
}

// ForgetUser deletes a user's rings, certificates and private keys.
func ForgetUser(tx *cluster.Tx, id names.ID) error {
	prefix := state.OfOwner(names.Owner(id), "")
	for _, ring := range state.Rings.Scan(tx, prefix, "") {
		if err := deleteRing(tx, ring); err != nil {
			return err
		}
	}
	for _, stored := range state.Certificates.Scan(tx, prefix, "") {
		hold(stored).delete(tx)
	}
	return nil
}

func ringsChanged(tx *cluster.Tx) { state.RingsChanged.Put(tx, &record.Reference{Name: rand.Text()}) }
