package keystore

import (
	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/racdcert"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// DataKey returns the data set key of a label.
func DataKey(r cluster.Reader, label names.KeyLabel) (*Key, error) {
	if secret := dataKeys.Get(r, label); secret != nil {
		return newDataKey(r, label, secret), nil
	}
	if LabelTaken(r, label) {
		return nil, codes.KeyMissing.Because("key %s is not for data sets", label).Try("see keyplex key list")
	}
	return nil, codes.KeyMissing.Because("no key has the label %s", label).
		Try("see keyplex key list; data that is under this label needs the same key again, from keyplex key import or a backup")
}

// StoredKey returns the stored key of a label.
func StoredKey(r cluster.Reader, label names.KeyLabel) (*Key, error) {
	if stored := storedKeys.Get(r, label); stored != nil {
		return loadStoredKey(r, stored), nil
	}
	if appKeys.Has(r, label) || keyNames.HasUnder(r, nameKey(label+" ")) {
		return nil, codes.NotAllowed.Because("key %s has a free name, and the Qc3 calls cannot use it", label).
			Try("make another with: keyplex crypto key generate LABEL")
	}
	if LabelTaken(r, label) {
		return nil, codes.NotAllowed.Because("key %s serves data sets or a certificate, and nothing else", label).
			Try("make another with: keyplex key generate NAME --type TYPE; or for Qc3: keyplex crypto key generate LABEL")
	}
	refusal := codes.NotFound.Because("no stored key has the label %s", label)
	if lastDeleted(r, string(label)) != nil {
		return nil, refusal.Try("one that was deleted can be brought back: keyplex key undelete %s", names.Quote(label))
	}
	return nil, refusal.Try("see keyplex crypto key list")
}

// CertificateKey returns a certificate's private key.
func CertificateKey(r cluster.Reader, held *record.HeldCertificate) (*Key, error) {
	if c := held.GetCertificate(); !c.GetHasPrivateKey() {
		return nil, codes.NotReady.Because("%s has no private key", racdcert.CertNameOf(c.GetName())).
			Try("choose one that has, or add it from a PKCS #12 package")
	}
	return newCertificateKey(r, held), nil
}

// InPKDS returns the name of the certificate whose key has a label, or nil.
func InPKDS(r cluster.Reader, label names.KeyLabel) *api.CertificateName { return pkds.Get(r, label) }

// lastDeleted returns the key that was last deleted under a name, or nil. A key
// from the PKDS is filed under its label, and is found by its certificate's name too.
func lastDeleted(r cluster.Reader, name string) *Key {
	var last ID
	for id, alias := range deletedNames.Scan(r, ID(name+"~"), "") {
		if len(id) == len(name)+serialLength {
			last = ID(alias.GetName())
		}
	}
	if last == "" {
		return nil
	}
	return newDeletedKey(r, last, deletedKeys.Get(r, last))
}
