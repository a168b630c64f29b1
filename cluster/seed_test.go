package cluster

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/hashicorp/raft"
)

func wantExists(t *testing.T, dir string, want bool) {
	t.Helper()
	if got, err := Exists(dir); got != want || err != nil {
		t.Fatalf("Exists returns %t, %v; want %t", got, err, want)
	}
}

func TestSeed(t *testing.T) {
	simulate(t, func(t *testing.T) {
		b := newTestbed(t, defaultTuning)
		dir := b.dir("a")
		wantExists(t, dir, false)
		wantRefusal(t, Recover(dir, member("a")), "no cluster to recover")
		b.kill(b.start("a"))
		wantExists(t, dir, false)

		backup := edited(t, new(View), put("k", "old"), put("k", "new"), put("l", "v"))
		wantRefusal(t, Seed(dir, Member{ID: "a"}, backup), "needs an ID and an address")
		must(t, Seed(dir, member("a"), backup))
		wantExists(t, dir, true)
		wantRefusal(t, Seed(dir, member("a"), nil), "already holds a cluster")

		b.grow(b.start("a"), "b")
		if v := b.converge(); v.Hash() != backup.Hash() || v.Revision() <= backup.Revision() {
			t.Errorf("the cluster differs from its seed, or is at revision %d", v.Revision())
		}
		wantExists(t, b.dir("b"), true)
		for _, name := range []string{".", formatFile, logFile, snapshotFile} {
			info, err := os.Stat(filepath.Join(b.dir("b"), name))
			must(t, err)
			if info.Mode().Perm()&0o077 != 0 {
				t.Errorf("%q has mode %v", name, info.Mode())
			}
		}
	})
}

func TestDirectoryInUse(t *testing.T) {
	simulate(t, func(t *testing.T) {
		b := newCluster(t, defaultTuning, "a")
		c := b.config(member("second"))
		c.Dir = b.dir("a")
		_, err := Open(c)
		for _, err := range []error{err, Seed(c.Dir, member("a"), nil), Recover(c.Dir, member("a"))} {
			wantRefusal(t, err, "in use by a running node")
		}
		_, err = c.Listener.Accept()
		wantRefusal(t, err, "closed")
		b.update(b.leader(), put("k", "v"))
	})
}

func TestOpenRefusesAndChangesNothing(t *testing.T) {
	t.Parallel()
	rewrite := func(file string, change func([]byte) []byte) func(*Config) error {
		return func(c *Config) error {
			old, err := os.ReadFile(filepath.Join(c.Dir, file))
			return errors.Join(err, os.WriteFile(filepath.Join(c.Dir, file), change(old), 0o600))
		}
	}
	lose := func(file string) func(*Config) error {
		return func(c *Config) error { return os.Remove(filepath.Join(c.Dir, file)) }
	}
	for name, test := range map[string]struct {
		spoil func(*Config) error
		want  string
	}{
		"no dialler":     {func(c *Config) error { c.Dial = nil; return nil }, "Config needs"},
		"another's":      {func(c *Config) error { c.ID = "b"; return nil }, `belongs to node "a"`},
		"newer format":   {rewrite(formatFile, func([]byte) []byte { return []byte("keyplex cluster 2\n") }), "use the release that wrote it"},
		"no log":         {lose(logFile), `"raft.db" is missing`},
		"empty log":      {rewrite(logFile, func([]byte) []byte { return nil }), `"raft.db" is missing`},
		"no snapshot":    {lose(snapshotFile), `"snapshot" is missing`},
		"short snapshot": {rewrite(snapshotFile, func(b []byte) []byte { return b[:len(b)-1] }), "damaged or cut short"},
		"newer snapshot": {rewrite(snapshotFile, func(b []byte) []byte { b[0]++; return b }), "use a newer release"},
		"old snapshot":   {rewrite(snapshotFile, func([]byte) []byte { return unhex(goldenSnapshotHeader + goldenView) }), "is older than"},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(t *testing.T) {
				b := newCluster(t, eager, "a")
				b.fill(b.leader())
				b.kill(b.leader())
				c := b.config(member("a"))
				must(t, test.spoil(&c))
				before := contents(t, c.Dir)
				_, err := Open(c)
				wantRefusal(t, err, test.want)
				if diff := cmp.Diff(before, contents(t, c.Dir)); diff != "" {
					t.Errorf("the directory changed:\n%s", diff)
				}
			})
		})
	}
}

// contents gives only the presence of the log, to which bolt commits on opening.
func contents(t *testing.T, dir string) map[string]string {
	entries, err := os.ReadDir(dir)
	must(t, err)
	files := map[string]string{}
	for _, e := range entries {
		data, err := os.ReadFile(filepath.Join(dir, e.Name()))
		must(t, err)
		if e.Name() == logFile {
			data = nil
		}
		files[e.Name()] = string(data)
	}
	return files
}

// openStopped opens node a's storage such that no write waits for the disk.
func openStopped(t *testing.T, dir string) *storage {
	t.Helper()
	stopped, stop := context.WithCancel(t.Context())
	stop()
	s, _, err := openStorage(stopped, dir, "a", slog.New(slog.DiscardHandler), func(err error) { t.Error(err) })
	must(t, err)
	return s
}

func newSink(t *testing.T, s *storage, p position) raft.SnapshotSink {
	t.Helper()
	members := raft.Configuration{Servers: []raft.Server{{ID: "a", Address: "a:1"}}}
	sink, err := s.snapshots.Create(raft.SnapshotVersionMax, p.index, p.term, members, 1, nil)
	must(t, err)
	return sink
}

func TestRecoverKeepsOnlyTheTailThatFollowsTheSnapshot(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		snapshotTerm uint64
		want         string
	}{"same history": {2, "x"}, "later history": {3, ""}, "earlier history": {1, ""}} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			must(t, Seed(dir, member("a"), nil))
			s := openStopped(t, dir)
			for index := uint64(2); index <= 6; index++ {
				e := entry{writes: []write{{"tail", change{value: "x"}}}}
				must(t, s.log.StoreLog(&raft.Log{Index: index, Term: 2, Data: e.encode()}))
			}
			must(t, viewSnapshot{&View{revision: 4}}.Persist(newSink(t, s, position{4, test.snapshotTerm})))
			must(t, s.close())

			must(t, Recover(dir, member("a")))
			must(t, offline(dir, member("a"), func(_ *storage, v *View) error {
				wantValue(t, v, "tail", test.want)
				return nil
			}))
		})
	}
}

func TestBadSnapshotNeverReplacesTheLast(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	must(t, Seed(dir, member("a"), &View{revision: 9}))
	before, s := contents(t, dir), openStopped(t, dir)

	wantRefusal(t, viewSnapshot{&View{revision: 5}}.Persist(newSink(t, s, position{5, 1})), "later snapshot")
	damaged := newSink(t, s, position{20, 1})
	_, err := damaged.Write(unhex(goldenView)[:20])
	must(t, err)
	wantRefusal(t, damaged.Close(), "damaged")
	abandoned := newSink(t, s, position{20, 1}) // as by a crash
	defer abandoned.(*snapshotSink).file.Close()
	must(t, s.close())

	must(t, openStopped(t, dir).close())
	if diff := cmp.Diff(before, contents(t, dir)); diff != "" {
		t.Errorf("the directory changed:\n%s", diff)
	}
}

func TestVoteIsStoredWholeOrNotAtAll(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := openStopped(t, dir)
	must(t, s.log.SetUint64([]byte(voteTermKey), 4))
	must(t, s.log.Set([]byte(voteCandidateKey), []byte("b:1")))
	must(t, s.log.SetUint64([]byte(voteTermKey), 5))
	mend := refuseWrites(t, dir)
	wantError(t, s.log.Set([]byte(voteCandidateKey), []byte("c:1")), ErrStorage)
	mend()
	must(t, s.close())

	s = openStopped(t, dir)
	defer s.close()
	term, termErr := s.log.GetUint64([]byte(voteTermKey))
	candidate, err := s.log.Get([]byte(voteCandidateKey))
	must(t, errors.Join(termErr, err))
	if term != 4 || string(candidate) != "b:1" {
		t.Errorf("the vote is for %s in term %d, want b:1 in term 4", candidate, term)
	}
}
