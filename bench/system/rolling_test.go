package system

import (
	"bytes"
	"fmt"
	"net/http"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/keyplex/keyplex/bench/internal/rig"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/names"
)

// The clients have no retries of their own, so any error of the SDK fails this.
func TestRollingRestartUnderLoad(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Options{Nodes: 3})
	var (
		load     errgroup.Group
		rounds   atomic.Int64
		finished atomic.Bool
	)
	for i, p := range protections {
		name, client := names.DataSet("ADMIN."+p), s.through(s.Nodes[i], s.Nodes[(i+1)%3], s.Nodes[(i+2)%3])
		s.store(name, p, nil)
		load.Go(func() error {
			defer finished.Store(true)
			for seed := byte(0); !finished.Load(); seed++ {
				var got bytes.Buffer
				content := noise(seed, 60_000)
				if _, err := client.Put(s.ctx, name, bytes.NewReader(content), keyplex.WriteOptions{Key: names.KeyLabel(name)}); err != nil {
					return fmt.Errorf("writing %s: %w", name, err)
				}
				if _, err := client.Get(s.ctx, name, &got); err != nil || !bytes.Equal(got.Bytes(), content) {
					return fmt.Errorf("%s came back as %d other bytes: %w", name, got.Len(), err)
				}
				rounds.Add(1)
			}
			return nil
		})
	}
	awaitWork := func() {
		enough := rounds.Load() + 2*int64(len(protections))
		s.eventually(func() error {
			if rounds.Load() < enough && !finished.Load() {
				return fmt.Errorf("the clients are stuck after %d rounds", rounds.Load())
			}
			return nil
		})
	}

	leader, followers := s.roles()
	for _, n := range append([]*rig.Node{leader}, followers...) {
		awaitWork()
		if n.Stop(); n.ExitCode() != 0 {
			t.Errorf("%s ended with status %d", n.Name, n.ExitCode())
		}
		awaitWork()
		s.must(n.Start())
		s.awaitWeb(n, "/readyz", http.StatusOK, "ready")
	}
	awaitWork()
	finished.Store(true)
	s.must(load.Wait())
}
