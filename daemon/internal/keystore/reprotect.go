package keystore

import (
	"iter"
	"slices"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/state"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// A Reprotection is a key whose protection a change has altered.
type Reprotection struct {
	Name string
	// Was is unspecified for a key that the change has made, or brought back.
	Was, Now api.Protection

	// first is the path of its secret, unless that is in a series.
	first state.KeyPath
	// label is set for an application's key, which may have a series.
	label names.KeyLabel
}

// paths returns those of all the key's secrets.
func (c Reprotection) paths(r cluster.Reader) (paths []state.KeyPath) {
	if c.first != "" {
		paths = append(paths, c.first)
	}
	if c.label == "" || !appKeys.Has(r, c.label) {
		return paths
	}
	for path := range state.WrappedKeys.Scan(r, appKeyOfLabel(r, c.label).series().prefix(), "") {
		paths = append(paths, path)
	}
	return paths
}

// Reprotections yields the keys whose protection a transaction has altered so far, through
// their own records or through a profile. It may yield one twice.
func Reprotections(tx *cluster.Tx) iter.Seq[Reprotection] {
	return func(yield func(Reprotection) bool) {
		altered := func(c Reprotection) bool { return c.Was == c.Now || yield(c) }
		if byOwnRecords(tx, altered) {
			byProfiles(tx, altered)
		}
	}
}

func protectionOrNone(r cluster.Reader, key *Key) api.Protection {
	if key == nil {
		return api.Protection_PROTECTION_UNSPECIFIED
	}
	return key.Protection(r)
}

// byOwnRecords visits the keys whose records the transaction has written, until visit returns false.
func byOwnRecords(tx *cluster.Tx, visit func(Reprotection) bool) bool {
	before := tx.Before()
	for _, label := range slices.AppendSeq(slices.Collect(appKeys.Written(tx)), storedKeys.Written(tx)) {
		key := appKeyOfLabel(tx, label)
		if key == nil {
			continue
		}
		c := Reprotection{
			Name:  key.Name(),
			Was:   protectionOrNone(before, appKeyOfLabel(before, label)),
			Now:   key.Protection(tx),
			label: label,
		}
		if key.stored != nil {
			c.first = storedPath(label)
		}
		if !visit(c) {
			return false
		}
	}
	for name := range state.Certificates.Written(tx) {
		key, _ := CertificateKey(tx, state.Certificates.Get(tx, name)) // nil if there is none
		if key == nil {
			continue
		}
		c := Reprotection{Name: key.Name(), Now: key.Protection(tx), first: key.path()}
		earlier, _ := CertificateKey(before, state.Certificates.Get(before, name))
		if earlier != nil && earlier.ID == key.ID {
			c.Was = earlier.Protection(before)
		}
		if !visit(c) {
			return false
		}
	}
	return true
}

// byProfiles visits the keys under the profiles that the transaction has written, until visit returns false.
func byProfiles(tx *cluster.Tx, visit func(Reprotection) bool) bool {
	before := tx.Before()
	for key := range state.Profiles.Written(tx) {
		if access.ClassOf(key) != names.ClassKeys {
			continue
		}
		name := max(state.Profiles.Get(before, key).GetName(), state.Profiles.Get(tx, key).GetName())
		resource := access.Resource{Class: names.ClassKeys, Name: name}
		if name == "" ||
			haveOneProtection(slices.Concat(access.Deciders(before, resource), access.Deciders(tx, resource))) {
			continue
		}
		for c := range under(tx, names.Profile(name)) {
			if !visit(c) {
				return false
			}
		}
	}
	return true
}

func haveOneProtection(profiles []*record.Profile) bool {
	return !slices.ContainsFunc(profiles, func(p *record.Profile) bool {
		return access.ProtectionOf(p) != access.ProtectionOf(profiles[0])
	})
}

// under yields the data set keys and stored keys that a profile could cover.
func under(tx *cluster.Tx, profile names.Profile) iter.Seq[Reprotection] {
	return func(yield func(Reprotection) bool) {
		if profile.Generic() {
			state.Profiles.DependOn(tx, access.Around(names.ClassKeys, access.Stem(profile)))
			appKeys.DependOn(tx, names.KeyLabel(access.Stem(profile)))
		}
		before := tx.Before()
		for _, start := range []state.KeyPath{dataPath, storedPath("")} {
			for path := range pathsUnder(tx, start, profile) {
				label := names.KeyLabel(path[len(start):])
				c := Reprotection{
					Name:  string(label),
					first: path,
					Now:   access.ProtectionOf(access.Covering(tx, access.Key(label))),
				}
				if state.WrappedKeys.Has(before, path) {
					c.Was = access.ProtectionOf(access.Covering(before, access.Key(label)))
				}
				if start != dataPath {
					c.label = label
					c.Was = min(c.Was, api.Protection_PROTECTION_DAEMON)
					c.Now = min(c.Now, api.Protection_PROTECTION_DAEMON)
				}
				if !yield(c) {
					return
				}
			}
		}
	}
}

func pathsUnder(r cluster.Reader, start state.KeyPath, profile names.Profile) iter.Seq[state.KeyPath] {
	prefix := start + state.KeyPath(access.Stem(profile))
	return func(yield func(state.KeyPath) bool) {
		if !profile.Generic() {
			if state.WrappedKeys.Has(r, prefix) {
				yield(prefix)
			}
			return
		}
		for path := range state.WrappedKeys.Scan(r, prefix, "") {
			if !yield(path) {
				return
			}
		}
	}
}
