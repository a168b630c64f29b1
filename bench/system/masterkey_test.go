package system

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/keyplex/keyplex/bench/internal/rig"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/hsm/softhsm"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/names"
)

func TestChangeSurvivesAKillAtEachPhase(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Options{Nodes: 3})
	var fill errgroup.Group
	fill.SetLimit(16)
	for i := range 1500 { // enough for a change to be caught in its middle
		fill.Go(func() error { return errOf(s.Admin.GenerateKey(s.ctx, names.KeyLabel(fmt.Sprintf("BULK.K%d", i)), "")) })
	}
	s.must(fill.Wait())
	up, down := s.Nodes[:2], s.Nodes[2]
	down.Kill()

	var stored []names.DataSet
	interrupt := func() {
		t.Helper()
		s.restart(up...)
		name := names.DataSet(fmt.Sprintf("ADMIN.PHASE%d", len(stored)))
		s.store(name, protections[len(stored)%3], []byte(name))
		stored = append(stored, name)
	}
	interrupt()
	parts := rig.NewParts()
	s.must(errOf(s.Admin.LoadPart(s.ctx, keyplex.FirstPart, parts[0][:], "")))
	interrupt()
	s.must(errOf(s.Admin.LoadPart(s.ctx, keyplex.LastPart, parts[1][:], "")))
	interrupt()
	s.must(errOf(s.Admin.ChangeMasterKey(s.ctx)))
	interrupt()
	s.must(errOf(s.Admin.AwaitReencipherment(s.ctx, nil)))
	interrupt()

	// A second change, killed part of the way through. The third node misses both.
	s.must(rig.NewParts().Load(s.ctx, s.Admin, ""))
	s.must(errOf(s.Admin.ChangeMasterKey(s.ctx)))
	s.eventually(func() error {
		for {
			if keys, err := s.Admin.MasterKeys(s.ctx); err != nil || keys.Change == nil || keys.Change.Done > 0 {
				return err
			}
		}
	})
	interrupt()
	s.must(errOf(s.Admin.AwaitReencipherment(s.ctx, nil)))
	keys, err := s.Admin.ClearRegister(s.ctx, keyplex.OldRegister)
	s.must(err)
	s.restart(s.Nodes...)

	for _, n := range s.Nodes {
		s.eventually(func() error {
			if held := s.masterKeysIn(n); len(held) != 1 || held[0] != keys.Current.String() {
				return fmt.Errorf("the token of %s holds %s, want only %s", n.Name, held, keys.Current)
			}
			return nil
		})
		for _, name := range stored {
			s.expect(s.through(n), name, []byte(name))
		}
	}
	s.useEveryKey(keys.Current)
}

// masterKeysIn asks the node's token through pkcs11-tool.
func (s *stage) masterKeysIn(n *rig.Node) (patterns []string) {
	module, err := softhsm.FindModule()
	s.must(err)
	listing := s.pipe(nil, "env", "SOFTHSM2_CONF="+n.Dir+"/token/softhsm2.conf", "pkcs11-tool", "--module", module,
		"--login", "--pin", string(s.read(n.Dir+"/pin")), "--list-objects", "--type", "secrkey")
	for line := range strings.Lines(string(listing)) {
		if id, ok := strings.CutPrefix(strings.TrimSpace(line), "ID:"); ok {
			patterns = append(patterns, strings.TrimSpace(id))
		}
	}
	return patterns
}

// useEveryKey begins a write under each, which has every node's token unwrap it
// and test its check value.
func (s *stage) useEveryKey(masterKey keyplex.Hex) {
	var uses errgroup.Group
	uses.SetLimit(24)
	clients := []*keyplex.Client{s.through(s.Nodes[0]), s.through(s.Nodes[1]), s.through(s.Nodes[2])}
	count := 0
	for key, err := range s.Admin.Keys(s.ctx, "") {
		s.must(err)
		if count++; !bytes.Equal(key.MKVP, masterKey) {
			s.t.Fatalf("key %s is under %s, not %s", key.Label, key.MKVP, masterKey)
		}
		name := names.DataSet(fmt.Sprintf("ADMIN.USE%d", count))
		uses.Go(func() error {
			for _, c := range clients {
				w, err := c.Create(s.ctx, name, keyplex.WriteOptions{Key: key.Label})
				if err != nil {
					return err
				}
				w.Abort()
			}
			return nil
		})
	}
	s.must(uses.Wait())
	if count <= 1500 {
		s.t.Errorf("only %d keys are left", count)
	}
}

func TestDualControl(t *testing.T) {
	t.Parallel()
	s := open(t, func(ctx context.Context, o rig.Options) (*rig.Cluster, error) {
		o.DualControl = true
		return rig.Found(ctx, o)
	}, rig.Options{Nodes: 1})
	s.refused(errOf(s.Admin.GenerateKey(s.ctx, "EARLY", "")), codes.NotReady, "no master key has been loaded")

	parts, bob := rig.NewParts(), s.connect(s.enroll("BOB"))
	s.refused(parts.Load(s.ctx, s.Admin, ""), codes.Denied, "dual control")
	s.refused(errOf(bob.LoadPart(s.ctx, keyplex.LastPart, parts[1][:], "")), codes.Denied, "CSF.MKE.LOAD.FINAL.PART")
	s.must(errOf(s.Admin.Grant(s.ctx, "BOB", names.ClassXFacility, "CSF.MKE.LOAD.FINAL.PART", keyplex.LevelRead)))
	s.must(errOf(bob.LoadPart(s.ctx, keyplex.LastPart, parts[1][:], "")))
	s.refused(errOf(bob.ChangeMasterKey(s.ctx)), codes.Denied)
	s.must(errOf(s.Admin.ChangeMasterKey(s.ctx)))
	s.store("ADMIN.DATA", "", nil)
}

func TestSealedTokensGetTheirPartsByHand(t *testing.T) {
	t.Parallel()
	s := open(t, rig.Found, rig.Options{Nodes: 2, Settings: "seal_master_keys = true"})
	parts, err := s.ChangeMasterKey(s.ctx)
	s.must(err)
	s.store("ADMIN.DATA", "", []byte("data"))
	joiner := s.Nodes[1]
	s.must(s.Join(s.ctx, joiner))
	s.eventually(func() error {
		status, err := s.statusOf(joiner)
		if status.Role != keyplex.Follower || !strings.Contains(status.Problem, "seal_master_keys forbids a transfer") {
			return errors.Join(fmt.Errorf("%+v", status), err)
		}
		return nil
	})
	s.refused(errOf(s.through(joiner).Read(s.ctx, "ADMIN.DATA")), codes.Unavailable, "node node2 serves nothing")

	wrong := parts
	wrong[1][0]++
	s.refused(wrong.Load(s.ctx, s.Admin, joiner.Name), codes.Invalid, "needs the current key")
	s.must(errOf(s.Admin.LoadPart(s.ctx, keyplex.LastPart, parts[1][:], joiner.Name)))
	s.expect(s.through(joiner), "ADMIN.DATA", []byte("data"))

	next := rig.NewParts()
	s.must(next.Load(s.ctx, s.Admin, s.Nodes[0].Name))
	s.refused(errOf(s.Admin.ChangeMasterKey(s.ctx)), codes.NotReady, "not in the tokens of [node2]")
	s.must(next.Load(s.ctx, s.Admin, joiner.Name))
	s.must(errOf(s.Admin.ChangeMasterKey(s.ctx)))
	s.expect(s.through(joiner), "ADMIN.DATA", []byte("data"))
}
