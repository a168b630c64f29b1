package keystore

import (
	"crypto"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/protocol/appkey"
	"github.com/keyplex/keyplex/protocol/codes"
)

// An Intent is an operation with one version of an application's key.
type Intent struct {
	Operation Operation
	Version   appkey.Version
	// Context is what a derived key is derived by.
	Context []byte
	// Hash is that of an HMAC or a signature.
	Hash crypto.Hash
	// OfHMAC has an export give the HMAC key that is beside the version.
	OfHMAC bool
}

// UseVersion is [Use] for any version of an application's key.
// A view remembers the grant, so the key must not be changed afterwards.
func UseVersion(r cluster.Reader, who access.Subject, key *Key, intent Intent) (Grant, error) {
	decide := func() (Grant, error) { return useVersion(r, who, key, intent) }
	var (
		grant Grant
		err   error
	)
	// A managed key has dates, so its answer changes with the clock too.
	if key.IsManaged() {
		grant, err = decide()
	} else {
		grant, err = cluster.Remember(r, questionOf(who, key, intent), decide)
	}
	if err != nil {
		return Grant{}, err
	}
	grant.material.Context = intent.Context
	return grant, nil
}

// A question is all that a grant for a version follows from, beside the state.
type question struct {
	who                access.SubjectKey
	key                *Key
	operation          Operation
	version            appkey.Version
	hash               crypto.Hash
	ofHMAC, hasContext bool
}

func questionOf(who access.Subject, key *Key, intent Intent) question {
	return question{
		who: who.Key(), key: key, operation: intent.Operation, version: intent.Version,
		hash: intent.Hash, ofHMAC: intent.OfHMAC, hasContext: len(intent.Context) > 0,
	}
}

func useVersion(r cluster.Reader, who access.Subject, key *Key, intent Intent) (Grant, error) {
	op, version := intent.Operation, intent.Version
	if version == appkey.Latest {
		version = key.Latest()
	}
	key = key.at(r, version)
	grant, err := Use(r, who, key, op)
	if err != nil {
		return Grant{}, err
	}
	if key.secret == nil {
		return Grant{}, codes.Damaged.Because("version %d of key %s is missing", version, key.Name()).
			Try("restore it from a backup")
	}
	if intent.Hash == crypto.SHA1 && op == Sign {
		if err := RequireLegacy(r, who, "a signature with SHA-1"); err != nil {
			return Grant{}, err
		}
	}

	switch {
	case op == MAC || op == VerifyMAC || intent.OfHMAC:
		err = key.turnToHMAC(r, &grant, intent.Hash)
	case op == Export:
	case key.IsDerived() && len(intent.Context) == 0:
		err = codes.Invalid.Because("key %s is derived, and the call has no context", key.Name()).
			Try("give the context")
	case !key.IsDerived() && len(intent.Context) > 0:
		err = codes.Invalid.Because("key %s is not derived, and takes no context", key.Name()).
			Try("give the context as associated data, or make a key with --derived")
	case op == Encrypt && key.Algorithm.Kernel == KernelAES:
		grant.nonces, err = key.nonceCounter(r)
	}
	if err != nil {
		return Grant{}, err
	}
	return grant, nil
}

// HasHMACBeside reports whether a version has a second key, for HMACs.
func (k *Key) HasHMACBeside(r cluster.Reader, v appkey.Version) bool {
	return state.WrappedKeys.Has(r, k.series().hmacPath(v))
}

// turnToHMAC makes a grant that of the version's HMAC key, with a hash.
func (k *Key) turnToHMAC(r cluster.Reader, grant *Grant, hash crypto.Hash) error {
	grant.algorithm = HMACKey.Algorithm
	if hash != 0 {
		grant.algorithm = hmacWith(hash)
	}
	if k.Type == HMACKey {
		return nil
	}
	path := k.series().hmacPath(k.version)
	beside := state.WrappedKeys.Get(r, path)
	if beside == nil {
		return codes.Unsuitable.Because("version %d of key %s has no key for HMACs", k.version, k.Name()).
			Try("make one with: keyplex key generate NAME --type hmac")
	}
	grant.material = materialOf(beside, nil)
	return checkBinding(k.Name(), beside, binding{path: path, protection: grant.protection})
}

// checkAppFitness refuses an operation that a named key is not for.
func (k *Key) checkAppFitness(op Operation) error {
	switch {
	case op == Export && !k.app.GetExportable():
		return codes.Unsuitable.Because("key %s was not made exportable, and never can be", k.Name()).
			Try("make another with --exportable; backups hold this one")
	case op == Export:
		return nil
	case op == Agree && k.Algorithm.Spec.Type.Elliptic():
		return nil
	case op == Agree || operations[op].right == 0 || !k.Type.Usages.Has(operations[op].right):
		return codes.Unsuitable.Because("key %s is of type %s, which can only %s", k.Name(), k.Type.Name, k.Type.Usages).
			Try("make a key of another type for this")
	}
	return nil
}
