package keystore

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/format"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/protocol/appkey"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// Applications have two kinds of key. A named key has a free name, and a label
// that is made up for it. A stored key has only its label, and is all that the
// Qc3 calls can reach. Both kinds have versions.
var (
	appKeys  = state.TableAt[names.KeyLabel, *record.AppKey]("app-key/")
	keyNames = state.TableAt[nameKey, *record.Reference]("key-name/")
)

// namedPrefix starts the label of every named key.
const namedPrefix = "NAMED."

// A nameKey is a name in upper case and then as it is, so that a label finds the names that it could be taken for.
type nameKey string

func nameKeyOf(name appkey.Name) nameKey {
	return nameKey(names.Fold(string(name)) + " " + string(name))
}

func newNamedKey(r cluster.Reader, app *record.AppKey) *Key {
	t, id := typeNamed(appkey.Type(app.GetType())), ID(app.GetLabel())
	k := &Key{
		ID: id, Label: names.KeyLabel(id), Purpose: Applications, Type: t, Algorithm: t.Algorithm, Bits: t.Bits,
		status: statuses.Get(r, id), app: app,
	}
	k.selectVersion(r, k.Latest())
	return k
}

// appKeyOfLabel returns the named or stored key of a label, or nil.
func appKeyOfLabel(r cluster.Reader, label names.KeyLabel) *Key {
	if app := appKeys.Get(r, label); app.GetName() != "" {
		return newNamedKey(r, app)
	}
	key, _ := StoredKey(r, label) // nil if there is none
	return key
}

// namedKey returns the key of a name, or nil.
func namedKey(r cluster.Reader, name appkey.Name) *Key {
	label := keyNames.Get(r, nameKeyOf(name)).GetName()
	if label == "" {
		return nil
	}
	return newNamedKey(r, appKeys.Get(r, names.KeyLabel(label)))
}

// IsNamed reports whether the key has a free name.
func (k *Key) IsNamed() bool { return k.app.GetName() != "" }

// FindAppKey returns the application's key of a name or a label, to a user who may
// do an act with it. Others do not learn whether there is one.
func FindAppKey(r cluster.Reader, who access.Subject, text string, act Act) (*Key, error) {
	name, err := appkey.ParseName(text)
	if err != nil {
		return nil, err
	}
	key := lookupAppKey(r, name)
	switch {
	case key == nil:
		return nil, explainAbsence(r, who, name)
	case key.authorize(r, who, Show) != nil:
		return nil, key.explainHidden(r, who, name)
	case key.Type == nil || key.stored != nil && key.secret == nil:
		return nil, codes.Unsuitable.Because("key %s is of a kind that only the Qc3 calls use", key.Name()).
			Try("make another with: keyplex key generate NAME --type TYPE")
	case act == Show:
		return key, nil
	}
	return key, key.authorize(r, who, act)
}

func lookupAppKey(r cluster.Reader, name appkey.Name) *Key {
	if key := namedKey(r, name); key != nil {
		return key
	}
	return appKeyOfLabel(r, names.KeyLabel(names.Fold(string(name))))
}

// explainHidden refuses a key as [explainAbsence] does one that is not there, but
// tells a user who has rights to it what bars them.
func (k *Key) explainHidden(r cluster.Reader, who access.Subject, name appkey.Name) error {
	if k.grantedTo(r, who) != 0 {
		return k.authorize(r, who, Show)
	}
	return errNoRights(who, name)
}

// explainAbsence says that no key has a name, to those who could have used or made one.
func explainAbsence(r cluster.Reader, who access.Subject, name appkey.Name) error {
	label := names.KeyLabel(names.Fold(string(name)))
	deleted := cmp.Or(lastDeleted(r, string(name)), lastDeleted(r, string(label)))
	switch {
	case deleted != nil && deleted.authorize(r, who, Show) == nil:
		return deleted.errDeleted(codes.NotFound)
	case !who.Special && rightsOf(r, who, name) == 0:
		return errNoRights(who, name)
	case who.Special && isLabel(r, label):
		return codes.Unsuitable.Because("key %s serves data sets or a certificate, and nothing else", label).
			Try("make another with: keyplex key generate NAME --type TYPE")
	}
	return codes.NotFound.Because("no key has the name %s", name).
		Try("see keyplex key list --all, or make it: keyplex key generate %s --type TYPE", name)
}

// NamedSpec says what a new named key is to be.
type NamedSpec struct {
	Name                appkey.Name
	Type                *Type
	Protection          api.Protection
	Exportable, Derived bool
	RotateEvery         time.Duration
	Tags                map[string]string
	// First is the number of its first version, if that is not 1.
	First appkey.Version
	// Owned says that the service has let the user make it, who is to have every right to it.
	Owned bool
}

// AddNamedKey stores a new key with one or more versions. An administrator who
// makes one gets every right to it; others have what the name's scopes give.
func AddNamedKey(
	ctx context.Context, tx *cluster.Tx, who access.Subject, spec NamedSpec, versions ...*VersionSource,
) (*Key, error) {
	if !spec.Owned {
		if err := AuthorizeName(tx, who, spec.Name); err != nil {
			return nil, err
		}
	}
	if err := checkNameFree(tx, spec.Name); err != nil {
		return nil, err
	}
	if err := format.Require(tx, format.Second, "a key for applications"); err != nil {
		return nil, err
	}
	if spec.Derived && spec.Type.Algorithm.Kernel != KernelAES {
		return nil, codes.Invalid.Because("a key of type %s cannot be derived", spec.Type.Name).
			Try("use %s", appkey.AES256GCM)
	}

	if err := checkTags(spec.Tags); err != nil {
		return nil, err
	}

	first := uint32(max(spec.First, 1))
	key := newNamedKey(tx, &record.AppKey{
		Label: namedPrefix + rand.Text()[:20], Name: string(spec.Name), Type: string(spec.Type.Name),
		Exportable: spec.Exportable, Derived: spec.Derived, Imported: versions[0].Key.Imported, Tags: spec.Tags,
		Creator: string(who.ID), Created: timestamppb.Now(), Oldest: first, Latest: first - 1, MinDecrypt: first,
	})
	protection := cmp.Or(spec.Protection, api.Protection_PROTECTION_DAEMON)
	if err := key.protectNamed(protection, versions[0].Key.CanProtect); err != nil {
		return nil, err
	}
	if err := key.scheduleRotation(spec.RotateEvery); err != nil {
		return nil, err
	}
	if err := key.AddVersions(ctx, tx, who.ID, versions...); err != nil {
		return nil, err
	}
	keyNames.Put(tx, nameKeyOf(spec.Name), &record.Reference{Name: string(key.Label)})
	if who.Special || spec.Owned {
		putRights(tx, appkey.Scope(spec.Name), who.ID, appkey.AllRights)
	}
	return key, nil
}

// AuthorizeName checks that a user may give a key a name.
func AuthorizeName(r cluster.Reader, who access.Subject, name appkey.Name) error {
	if who.Special || rightsOf(r, who, name).Has(appkey.Manage) {
		return nil
	}
	return errLacksRight(who, string(name), appkey.Manage)
}

// checkNameFree refuses a name by which a command finds some key already.
func checkNameFree(r cluster.Reader, name appkey.Name) error {
	if keyNames.Has(r, nameKeyOf(name)) {
		return codes.Exists.Because("a key already has the name %s", name).
			Try("choose another name, or give that key a new version: keyplex key rotate %s", name)
	}
	ref, _ := parseReference(access.Subject{}, string(name)) // every name is a reference
	if ref.labeled(r) != nil || isLabel(r, ref.label) {
		return codes.Exists.Because("a key already has the label %s", ref.labelName()).Try("choose another name")
	}
	return nil
}

// Rename gives a named key another name. The rights to its old name go with it.
func (k *Key) Rename(tx *cluster.Tx, who access.Subject, name appkey.Name) error {
	old := appkey.Name(k.Name())
	switch {
	case !k.IsNamed():
		return codes.Invalid.Because("key %s has a label and no name", old).
			Try("make another with: keyplex key generate NAME --type TYPE")
	case name == old:
		return nil
	}
	if err := AuthorizeName(tx, who, name); err != nil {
		return err
	}
	if gained := rightsOf(tx, who, name) &^ k.grantedTo(tx, who); gained != 0 {
		return codes.Denied.Because("the name %s would give %s more rights to the key: %s", name, who.ID, gained).
			Try("have those granted first, or choose another name")
	}
	if err := checkNameFree(tx, name); err != nil {
		return err
	}
	held := k.giveUpName(tx)
	k.app.Name = string(name)
	k.takeName(tx, held)
	return k.save(tx)
}

// giveUpName frees the key's name, and returns the rights that were held to exactly that.
func (k *Key) giveUpName(tx *cluster.Tx) []*record.KeyRights {
	keyNames.Delete(tx, nameKeyOf(appkey.Name(k.Name())))
	return takeRights(tx, appkey.Scope(k.Name()))
}

// takeName is the reverse of giveUpName.
func (k *Key) takeName(tx *cluster.Tx, held []*record.KeyRights) {
	if k.IsNamed() {
		keyNames.Put(tx, nameKeyOf(appkey.Name(k.Name())), &record.Reference{Name: string(k.Label)})
	}
	for _, h := range held {
		AddRights(tx, appkey.Scope(k.Name()), names.ID(h.GetHolder()), appkey.Rights(h.GetRights()))
	}
}

// protectNamed sets a named key's protection, which is in its own record and in no profile.
func (k *Key) protectNamed(protection api.Protection, canProtect func() error) error {
	switch {
	case protection == api.Protection_PROTECTION_DAEMON:
	case protection == api.Protection_PROTECTION_AGENT:
		return errNoAgent()
	case protection != api.Protection_PROTECTION_TOKEN:
		return errProtection()
	case k.app.GetDerived() || k.app.GetExportable():
		return codes.Invalid.Because("key %s cannot have token protection: a derived or exportable key has to leave the token", k.Name()).
			Try("use the protection daemon, or a key that is neither")
	default:
		if err := canProtect(); err != nil {
			return fmt.Errorf("key %s cannot have token protection: %w", k.Name(), err)
		}
	}
	k.app.Protection = protection
	return nil
}

// AllowDeletion sets whether the transit API may delete the key.
func (k *Key) AllowDeletion(tx *cluster.Tx, allowed bool) error {
	k.app.DeletionAllowed = allowed
	return k.save(tx)
}

// save stores the record of an application's key, and its place in the schedule.
func (k *Key) save(tx *cluster.Tx) error {
	if err := format.Require(tx, format.Second, "a key with versions"); err != nil {
		return err
	}
	dropAppKey(tx, k.Label)
	putAppKey(tx, k.app)
	return nil
}

func putAppKey(tx *cluster.Tx, app *record.AppKey) {
	appKeys.Put(tx, names.KeyLabel(app.GetLabel()), app)
	if due := scheduleKeyOf(app); due != "" {
		schedule.Put(tx, due, &record.Reference{Name: app.GetLabel()})
	}
}

// dropAppKey removes a label's record and its place in the schedule, and returns the record or nil.
func dropAppKey(tx *cluster.Tx, label names.KeyLabel) *record.AppKey {
	app := appKeys.Get(tx, label)
	if app != nil {
		appKeys.Delete(tx, label)
	}
	if due := scheduleKeyOf(app); due != "" {
		schedule.Delete(tx, due)
	}
	return app
}
