package keystore

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/format"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/protocol/appkey"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

const (
	inToken  = api.Protection_PROTECTION_TOKEN
	inDaemon = api.Protection_PROTECTION_DAEMON
	inAgent  = api.Protection_PROTECTION_AGENT
)

// claimsOnly writes a binding's header, and seals nothing. Package hsm tests the seal.
var claimsOnly = Binder{Bind: func(_ context.Context, k hsm.WrappedKey, b hsm.Binding) (hsm.WrappedKey, error) {
	k.Blob = append(binary.BigEndian.AppendUint16([]byte("KPLXBND\x01"), uint16(len(b))), b...)
	return k, nil
}}

// finish makes a change as the gate would.
func (w *world) finish(change func(*cluster.Tx)) error {
	after, err := w.view.Edit(func(tx *cluster.Tx) error {
		change(tx)
		return claimsOnly.Finish(w.Context(), tx)
	})
	if err == nil {
		w.view = after
	}
	return err
}

func (w *world) bindOld() {
	w.edit(func(tx *cluster.Tx) {
		w.must(claimsOnly.BindOld(w.Context(), tx, slices.Collect(state.WrappedKeys.Keys(tx))))
	})
}

func (w *world) wantBinding(path state.KeyPath, protection api.Protection) {
	w.Helper()
	if got, _ := bindingOf(state.WrappedKeys.Get(w.view, path)); got != (binding{path, protection}) {
		w.Errorf("%s is bound to %v, not to %s", path, got, protection)
	}
}

func (w *world) newVersion() *VersionSource {
	return &VersionSource{Key: sourceOf(typeNamed(appkey.AES256GCM).Algorithm), HMAC: sourceOf(HMACKey.Algorithm)}
}

func (w *world) addNamed(tx *cluster.Tx) {
	spec := NamedSpec{Name: "orders", Type: typeNamed(appkey.AES256GCM)}
	_, err := AddNamedKey(w.Context(), tx, admin, spec, w.newVersion(), w.newVersion())
	w.must(err)
}

func protectPattern(tx *cluster.Tx, pattern string, protection api.Protection) {
	profile := &record.Profile{Name: pattern, Uacc: access.Read}
	access.SetProtection(profile, protection)
	access.Store(tx, names.ClassKeys, profile)
}

func TestOldKeysAreBoundToWhatTheyAre(t *testing.T) {
	w := newWorld(t)
	w.edit(w.addNamed)
	w.edit(func(tx *cluster.Tx) { w.must(w.key(storedName).AddVersions(t.Context(), tx, admin.ID, w.newVersion())) })
	w.bindOld()
	w.wantBinding("data/DATA", inDaemon)
	w.wantBinding("stored/STORED", inDaemon)
	w.wantBinding(w.key(storedName).series().path(2), inDaemon)
	w.wantBinding(w.key(certName).path(), inToken)
	w.wantBinding(w.key("orders").series().path(1), inDaemon)
	w.wantBinding(w.key("orders").series().hmacPath(2), inDaemon)
	for _, name := range []string{dataName, storedName, "orders"} {
		_, err := w.use(admin, name)
		w.must(err)
	}
}

func TestAKeyThatWasBoundWhileDeletedComesBack(t *testing.T) {
	w := newWorld(t)
	w.edit(w.addNamed)
	for _, name := range []string{storedName, "orders"} {
		w.remove(name, DefaultWait)
		w.bindOld()
		w.must(w.finish(func(tx *cluster.Tx) { w.must(w.key(name).Undelete(tx)) }))
		_, err := w.use(admin, name)
		w.must(err)
	}
}

func TestAnAlteredStateGivesNoGrant(t *testing.T) {
	w := newWorld(t)
	w.edit(w.addNamed)
	w.bindOld()
	sound, series := w.view, w.key("orders").series()
	file := func(from, to state.KeyPath) func() {
		return func() {
			w.edit(func(tx *cluster.Tx) { state.WrappedKeys.Put(tx, to, state.WrappedKeys.Get(tx, from)) })
		}
	}
	for _, c := range []struct {
		name  string
		alter func()
	}{
		{dataName, file("stored/STORED", "data/DATA")},
		{storedName, file(series.path(1), "stored/STORED")},
		{"orders", file(series.path(1), series.path(2))},
		{dataName, func() { w.editProfile(dataName, func(p *record.Profile) { access.SetProtection(p, inAgent) }) }},
	} {
		w.view = sound
		c.alter()
		if _, err := w.use(admin, c.name); !errors.Is(err, codes.Damaged) {
			t.Errorf("%s: got %v", c.name, err)
		}
	}
}

func TestABindingFollowsTheProtection(t *testing.T) {
	w := newWorld(t)
	w.must(w.finish(func(tx *cluster.Tx) {
		protectPattern(tx, "PAY.**", inToken)
		_, err := AddDataKey(t.Context(), tx, admin, "PAY.KEY", 0, sourceOf(DataSetAES))
		w.must(err)
		w.addNamed(tx)
	}))
	w.wantBinding("data/PAY.KEY", inToken)
	w.must(w.finish(func(tx *cluster.Tx) { protectPattern(tx, "PAY.K*", inAgent) }))
	w.wantBinding("data/PAY.KEY", inAgent)
	w.must(w.finish(func(tx *cluster.Tx) { access.Delete(tx, names.ClassKeys, "PAY.K*") }))
	w.wantBinding("data/PAY.KEY", inToken)

	w.must(w.finish(func(tx *cluster.Tx) {
		w.must(w.key("orders").SetProtection(tx, admin, inToken, func() error { return nil }))
	}))
	w.wantBinding(w.key("orders").series().path(1), inToken)
	w.wantBinding(w.key("orders").series().hmacPath(2), inToken)
}

func TestMoreKeysThanAChangeHoldsGetAnotherProtection(t *testing.T) {
	w := newWorld(t)
	w.edit(func(tx *cluster.Tx) {
		protectPattern(tx, "MANY.**", inDaemon)
		for i := range 3000 {
			FillDataKey(tx, names.KeyLabel(fmt.Sprintf("MANY.%050d", i)), hsm.WrappedKey{}, admin.ID)
		}
	})
	w.bindOld()
	expect := func(protection api.Protection) {
		t.Helper()
		for _, i := range []int{0, 2999} {
			grant, err := w.use(admin, fmt.Sprintf("MANY.%050d", i))
			if err != nil || grant.Protection() != protection {
				t.Errorf("key %d has %s and %v, want %s", i, grant.Protection(), err, protection)
			}
		}
	}

	lower := func(tx *cluster.Tx) { protectPattern(tx, "MANY.**", inAgent) }
	prerequisite, ok := errors.AsType[*tooStrict](w.finish(lower))
	if !ok {
		t.Fatal("one change lowered them all")
	}
	w.must(prerequisite.Meet(t.Context(), func(_ context.Context, step func(*cluster.Tx) error) error {
		w.edit(func(tx *cluster.Tx) { w.must(step(tx)) })
		return nil
	}))
	expect(inDaemon)
	w.must(w.finish(lower))
	expect(inAgent)
	w.must(w.finish(func(tx *cluster.Tx) { protectPattern(tx, "MANY.**", inToken) }))
	expect(inToken)
}

func TestNoKeyIsBoundBesideANodeOfTheFirstRelease(t *testing.T) {
	for known, wantBound := range map[format.Version]bool{format.First: false, format.Second: true} {
		w := newWorld(t)
		w.must(w.finish(func(tx *cluster.Tx) {
			state.Cluster.Put(tx, &record.Cluster{Format: uint32(format.First)})
			state.Nodes.Put(tx, "node1", &record.Node{Format: uint32(known)})
			_, err := AddDataKey(t.Context(), tx, admin, "NEW", 0, sourceOf(DataSetAES))
			w.must(err)
		}))
		w.bindOld()
		_, isBound := bindingOf(state.WrappedKeys.Get(w.view, "data/NEW"))
		if isBound != wantBound || format.InUse(w.view) != known {
			t.Errorf("beside a node of format %d: bound is %t, in format %d", known, isBound, format.InUse(w.view))
		}
	}
}
