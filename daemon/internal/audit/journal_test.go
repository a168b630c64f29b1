package audit

import (
	"context"
	"log/slog"
	"maps"
	"net"
	"os"
	"path/filepath"
	"testing"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/state"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func soleNode(t *testing.T) *cluster.Node {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	must(t, err)
	dir, m := filepath.Join(t.TempDir(), "raft"), cluster.Member{ID: "node1", Address: listener.Addr().String(), Voter: true}
	must(t, cluster.Seed(dir, m, new(cluster.View)))
	node, err := cluster.Open(cluster.Config{
		ID: m.ID, Address: m.Address, Dir: dir, Listener: listener, Logger: slog.New(slog.DiscardHandler),
		Dial: func(context.Context, cluster.Member) (net.Conn, error) { return nil, net.ErrClosed },
	})
	must(t, err)
	t.Cleanup(func() { node.Close() })
	return node
}

func TestTheJournalOwnsUpToWhatItLoses(t *testing.T) {
	for name, c := range map[string]struct {
		mishap func(t *testing.T, j *Journal, page string) *Journal
		want   map[string]int
	}{
		"nothing": {func(_ *testing.T, j *Journal, _ string) *Journal { return j }, map[string]int{"Before": 2, "After": 1}},
		"a flipped bit": {func(t *testing.T, j *Journal, page string) *Journal {
			content, err := os.ReadFile(page)
			must(t, err)
			content[len(content)-1] ^= 1
			must(t, os.WriteFile(page, content, 0o600))
			return j
		}, map[string]int{"Before": 1, "DoubtAudit": 1, "After": 1}},
		"a lost folder": {func(t *testing.T, j *Journal, _ string) *Journal {
			must(t, os.RemoveAll(j.dir))
			must(t, j.Commit(t.Context()))
			j.Offer(Event{Action: "Refused"})
			return j
		}, map[string]int{"DoubtAudit": 1, "After": 1}},
		"a loss of power, and then a crash": {func(t *testing.T, j *Journal, _ string) *Journal {
			must(t, os.WriteFile(j.path(bootFile), []byte("another boot"), 0o600))
			for range 2 {
				var err error
				j, err = OpenJournal(j.dir, j.name, j.node)
				must(t, err)
			}
			return j
		}, map[string]int{"Before": 2, "DoubtAudit": 1, "After": 1}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			node := soleNode(t)
			_, err := node.Read(t.Context())
			must(t, err)
			j, err := OpenJournal(filepath.Join(t.TempDir(), "journal"), "node1", node)
			must(t, err)
			j.Offer(Event{Action: "Before"})
			j.Offer(Event{Action: "Before"})
			j = c.mishap(t, j, j.path(j.pages[0].name))
			must(t, j.Commit(t.Context()))
			j.Offer(Event{Action: "After"})
			must(t, j.Close(t.Context()))

			got := map[string]int{}
			for _, batch := range state.AuditPending.All(node.Local()) {
				for _, r := range batch.GetRecords() {
					got[r.GetAction()]++
				}
			}
			if !maps.Equal(got, c.want) {
				t.Errorf("the trail has %v, not %v", got, c.want)
			}
		})
	}
}
