package keystore

import (
	"context"
	"iter"
	"slices"
	"strings"
	"sync"

	"google.golang.org/protobuf/proto"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/format"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/hsm"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// The starts of the paths of wrapped keys, beside privatePath.
const (
	dataPath    = "data/"
	versionPath = "version/"
	// deletedPath goes on with a stored key's label, a slash and a number.
	deletedPath = "deleted/"
)

// A Binder keeps each wrapped key bound to its path and its protection.
type Binder struct {
	// Bind is [hsm.Token.Bind].
	Bind func(context.Context, hsm.WrappedKey, hsm.Binding) (hsm.WrappedKey, error)
}

// Finish ends a change: it binds the keys that the change has made, and binds anew those
// whose protection it has changed. While a node of the first release is in the cluster,
// which could not unwrap a bound key, new keys are left unbound.
//
// If the change lowers the protection of more keys than it can hold, the error is a gate.Prerequisite.
func (b Binder) Finish(ctx context.Context, tx *cluster.Tx) error {
	if made := madeKeys(tx); made != nil && format.Reach(tx, format.Second) {
		if err := b.bindAll(ctx, tx, made, state.Certificates.Written(tx)); err != nil {
			return err
		}
	}
	var wanted []binding
	for change := range Reprotections(tx) {
		for _, path := range change.paths(tx) {
			wanted = append(wanted, binding{path: path, protection: change.Now})
		}
	}
	left, err := b.rebind(ctx, tx, wanted)
	if err != nil {
		return err
	}
	// A binding may be looser than its key's protection, but no stricter.
	left = slices.DeleteFunc(left, func(to binding) bool { return !isBoundStricter(tx, to) })
	if len(left) > 0 {
		return &tooStrict{binder: b, wanted: left}
	}
	return nil
}

// BindOld binds those of the keys that are not bound yet. A master key change calls it.
func (b Binder) BindOld(ctx context.Context, tx *cluster.Tx, paths []state.KeyPath) error {
	if format.InUse(tx) < format.Second {
		return nil
	}
	return b.bindAll(ctx, tx, paths, state.Certificates.Keys(tx))
}

// madeKeys returns the paths of the unbound keys that a change has stored.
func madeKeys(tx *cluster.Tx) (made []state.KeyPath) {
	for path := range state.WrappedKeys.Written(tx) {
		secret := state.WrappedKeys.Get(tx, path)
		if _, isBound := bindingOf(secret); secret == nil || isBound || strings.HasPrefix(string(path), deletedPath) {
			continue
		}
		if !proto.Equal(secret.GetWrapped(), state.WrappedKeys.Get(tx.Before(), path).GetWrapped()) {
			made = append(made, path)
		}
	}
	return made
}

// bindAll looks among the certificates for those whose keys are at the paths.
func (b Binder) bindAll(
	ctx context.Context, tx *cluster.Tx, paths []state.KeyPath, certificates iter.Seq[state.OwnedKey],
) error {
	heldAt := sync.OnceValue(func() map[state.KeyPath]*record.HeldCertificate {
		byPath := map[state.KeyPath]*record.HeldCertificate{}
		for _, name := range slices.Collect(certificates) {
			held := state.Certificates.Get(tx, name)
			byPath[state.KeyPath(privatePath+held.GetKeyId())] = held
		}
		return byPath
	})
	for _, path := range paths {
		secret := state.WrappedKeys.Get(tx, path)
		if _, isBound := bindingOf(secret); isBound || secret == nil {
			continue
		}
		key := keyAt(tx, path)
		if strings.HasPrefix(string(path), privatePath) {
			key, _ = CertificateKey(tx, heldAt()[path]) // nil if it is deleted
		}
		if err := b.bind(ctx, tx, path, secret, firstBinding(tx, path, key)); err != nil {
			return err
		}
	}
	return nil
}

// keyAt returns the data set key or the application's key that has a path, or nil.
func keyAt(r cluster.Reader, path state.KeyPath) *Key {
	kind, rest, _ := strings.Cut(string(path), "/")
	switch state.KeyPath(kind + "/") {
	case dataPath:
		key, _ := DataKey(r, names.KeyLabel(rest)) // nil if there is none
		return key
	case storedPath(""):
		return appKeyOfLabel(r, names.KeyLabel(rest))
	case versionPath:
		// A named key's series is its label. A stored key's goes on with @ and a time.
		name, _, _ := strings.Cut(rest, "/")
		for _, label := range []string{name, name[:max(strings.LastIndexByte(name, '@'), 0)]} {
			if key := appKeyOfLabel(r, names.KeyLabel(label)); key != nil && key.series() == series(name) {
				return key
			}
		}
	}
	return nil
}

// firstBinding returns the binding for a path. With no key, that is of one of the cluster's
// own, or of a deleted one, which is bound anew if it comes back.
func firstBinding(r cluster.Reader, path state.KeyPath, key *Key) binding {
	rest, isDeleted := strings.CutPrefix(string(path), deletedPath)
	switch {
	case key != nil:
		return binding{path: path, protection: key.Protection(r)}
	case path == wrappingPath:
		return wrappingBinding
	case isDeleted:
		label, _, _ := strings.Cut(rest, "/")
		path = storedPath(names.KeyLabel(label))
	}
	return binding{path: path, protection: api.Protection_PROTECTION_TOKEN}
}

func (b Binder) bind(ctx context.Context, tx *cluster.Tx, path state.KeyPath, secret *record.Key, to binding) error {
	bound, err := b.Bind(ctx, secret.GetWrapped().ForToken(), to.forToken())
	if err != nil {
		return err
	}
	secret.Wrapped = record.Wrapped(bound)
	state.WrappedKeys.Put(tx, path, secret)
	return nil
}
