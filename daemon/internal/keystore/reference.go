package keystore

import (
	"cmp"
	"regexp"
	"strings"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/longname"
	"github.com/keyplex/keyplex/daemon/internal/racdcert"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/protocol/appkey"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// A reference is how a user has named a key of any kind. One text can be read in several ways.
type reference struct {
	// It has at most one of these two.
	label       names.KeyLabel
	certificate racdcert.CertName
	// name is set if the text can be a free name.
	name appkey.Name
	// serial chooses among the deleted keys of that name.
	serial string
}

var (
	serialSyntax = regexp.MustCompile(`~[0-9a-f]{12}$`)
	keyInHex     = regexp.MustCompile(`^[0-9a-fA-F]{32,}$`)
)

func parseReference(who access.Subject, text string) (ref reference, err error) {
	ref.serial = serialSyntax.FindString(text)
	text = strings.TrimSuffix(text, ref.serial)
	ref.name, _ = appkey.ParseName(text) // empty if it is none
	if owner, label, ok := strings.Cut(text, "/"); ok && label != "" {
		ref.certificate, err = racdcert.ParseCertName(who, &api.CertificateName{Owner: owner, Label: label})
	} else {
		ref.label, err = names.ParseKeyLabel(text)
	}
	if err != nil && ref.name != "" {
		return reference{name: ref.name, serial: ref.serial}, nil
	}
	return ref, err
}

// withOwnerID gives a certificate's owner its ID, if it has been called by a long name.
// If nobody has that name, the text can only be a free name.
func (ref reference) withOwnerID(r cluster.Reader) reference {
	owner := names.ID(ref.certificate.Owner)
	if !owner.IsLong() {
		return ref
	}
	id, _ := longname.Resolve(r, string(owner)) // it has been parsed
	if id.IsLong() && ref.name != "" {
		return reference{name: ref.name, serial: ref.serial}
	}
	ref.certificate.Owner = names.Owner(id)
	return ref
}

// labelName returns the label or the certificate's name, or is empty.
func (ref reference) labelName() string {
	if ref.certificate.Label != "" {
		return spellCertificate(ref.certificate)
	}
	return string(ref.label)
}

// labeled returns the key that has the label or the certificate now, or nil.
func (ref reference) labeled(r cluster.Reader) *Key {
	name := ref.certificate
	if ref.label != "" {
		if key, err := DataKey(r, ref.label); err == nil {
			return key
		}
		if key := appKeyOfLabel(r, ref.label); key != nil {
			return key
		}
		name = racdcert.CertNameOf(pkds.Get(r, ref.label))
	}
	key, _ := CertificateKey(r, state.Certificates.Get(r, name.Key())) // nil if there is none
	return key
}

// live returns the key that has the name now, or nil. A named key that the user may not see is passed over.
func (ref reference) live(r cluster.Reader, who access.Subject) (*Key, error) {
	if ref.serial != "" {
		return nil, nil
	}
	labeled, named := ref.labeled(r), namedKey(r, ref.name)
	if labeled != nil && labeled.IsNamed() && labeled.grantedTo(r, who) == 0 && labeled.authorize(r, who, Show) != nil {
		labeled = nil // its refusal would give its name away
	}
	switch {
	case !named.isShownTo(r, who):
		return labeled, nil
	case labeled.isShownTo(r, who):
		return nil, codes.Invalid.Because("%s is the name of both a certificate and an application's key", ref.name).
			Try("call the application's key %s, or write the certificate's owner in another case", named.Label)
	}
	return named, nil
}

// isShownTo reports whether there is a key, and the user may see it.
func (k *Key) isShownTo(r cluster.Reader, who access.Subject) bool {
	return k != nil && k.authorize(r, who, Show) == nil
}

// deleted returns the key that was last deleted under the name, or the one with its serial, or nil.
func (ref reference) deleted(r cluster.Reader, who access.Subject) *Key {
	under := func(name string) *Key {
		if ref.serial == "" {
			return lastDeleted(r, name)
		}
		return Deleted(r, ID(name+ref.serial))
	}
	named, labeled := under(string(ref.name)), under(ref.labelName())
	if named != nil && named.IsNamed() && named.authorize(r, who, Show) == nil {
		return named
	}
	if labeled != nil && labeled.IsNamed() && labeled.authorize(r, who, Show) != nil {
		return nil
	}
	return labeled
}

// Find returns the key of any kind that a user has named, if the user may do an act
// with it. Where no key has the name now, that is the last one that was deleted.
func Find(r cluster.Reader, who access.Subject, text string, act Act) (*Key, error) {
	ref, err := parseReference(who, text)
	if err != nil {
		return nil, err
	}
	ref = ref.withOwnerID(r)
	key, err := ref.live(r, who)
	if err != nil {
		return nil, err
	}
	if key == nil || act == Undelete && !key.IsDeleted() {
		key = cmp.Or(ref.deleted(r, who), key)
	}
	if key == nil {
		return nil, ref.explainAbsence(r, who, act)
	}
	return key, key.authorize(r, who, act)
}

// explainAbsence says that there is no such key, to those who could have managed it.
func (ref reference) explainAbsence(r cluster.Reader, who access.Subject, act Act) error {
	switch {
	case ref.labelName() == "" && keyInHex.MatchString(string(ref.name)):
		return codes.Invalid.Because("the name is only hex digits, and is not repeated in case it is a key").
			Try("see keyplex key list --all")
	case ref.labelName() == "" || ref.name != "" && !who.Special && rightsOf(r, who, ref.name) != 0:
		return explainAbsence(r, who, ref.name)
	case ref.label == "":
		if err := authorizeCertificate(r, who, ref.certificate, act); err != nil {
			return err
		}
		return codes.NotFound.Because("there is no %s that has a private key", ref.certificate).
			Try("see keyplex key list --all")
	}
	if err := authorizeLabel(r, who, ref.label, act); err != nil {
		return err
	}
	return codes.NotFound.Because("no key has the label %s", ref.label).
		Try("see keyplex key list --all; the case of an application key's name matters")
}
