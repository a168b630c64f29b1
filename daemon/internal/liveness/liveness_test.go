package liveness_test

import (
	"errors"
	"maps"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/gate/gatetest"
	"github.com/keyplex/keyplex/daemon/internal/liveness"
)

// writing returns a sign that is never refused.
func writing(key, value string) liveness.Sign {
	return liveness.Sign{
		Check: func(*cluster.View) error { return nil },
		Write: func(tx *cluster.Tx) error {
			tx.Put(key, value)
			return nil
		},
	}
}

// commitAll sends the signs at once, and returns their outcomes.
func commitAll(t *testing.T, node *cluster.Node, signs []liveness.Sign) []error {
	var batcher liveness.Batcher
	var agents sync.WaitGroup
	outcomes := make([]error, len(signs))
	for i, sign := range signs {
		agents.Go(func() { outcomes[i] = batcher.Commit(t.Context(), node, sign) })
	}
	agents.Wait()
	return outcomes
}

func TestSignsShareCommits(t *testing.T) {
	node := gatetest.New(t, nil).Node
	var signs []liveness.Sign
	for i := range 2000 {
		signs = append(signs, writing("sign/"+strconv.Itoa(i), "alive"))
	}
	before, began := node.Local().Revision(), time.Now()
	if err := errors.Join(commitAll(t, node, signs)...); err != nil {
		t.Fatal(err)
	}
	if commits, most := node.Local().Revision()-before, 1+uint64(time.Since(began)/liveness.Spacing); commits > most {
		t.Errorf("there were %d commits in the time for %d", commits, most)
	}
	if written := maps.Collect(node.Local().Scan("sign/", "")); len(written) != len(signs) {
		t.Errorf("%d of %d signs are committed", len(written), len(signs))
	}

	node.Close()
	if err := commitAll(t, node, signs[:1])[0]; !errors.Is(err, cluster.ErrClosed) {
		t.Errorf("a sign that cannot be committed gives %v", err)
	}
}

func TestOneSignsFaultIsItsOwn(t *testing.T) {
	node := gatetest.New(t, nil).Node
	errRefused := errors.New("refused")
	unchecked, unwritten := writing("unchecked", ""), writing("unwritten", "")
	unchecked.Check = func(*cluster.View) error { return errRefused }
	unwritten.Write = func(*cluster.Tx) error { return errRefused }
	signs := []liveness.Sign{unchecked, unwritten, writing("huge", strings.Repeat("x", 2<<20))}
	want := []error{errRefused, errRefused, cluster.ErrTooLarge}
	// Together, these are too large for one commit.
	for i := range 8 {
		signs = append(signs, writing("large/"+strconv.Itoa(i), strings.Repeat("x", 300<<10)))
		want = append(want, nil)
	}

	for i, err := range commitAll(t, node, signs) {
		if !errors.Is(err, want[i]) {
			t.Errorf("sign %d gives %v, want %v", i, err, want[i])
		}
	}
	if _, ok := node.Local().Get("unchecked"); ok {
		t.Error("a sign that failed its check was written")
	}
	if written := maps.Collect(node.Local().Scan("large/", "")); len(written) != 8 {
		t.Errorf("%d of 8 large signs are committed", len(written))
	}
}
