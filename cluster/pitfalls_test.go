package cluster

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hashicorp/raft"
)

func TestNewLeaderNeverReadsStaleState(t *testing.T) {
	simulate(t, func(t *testing.T) {
		b := newCluster(t, defaultTuning, "a", "b", "c")
		old := b.leader()
		b.update(old, put("permit", "granted"))
		b.converge()

		b.pauseApply(b.nodes(old)...)
		b.update(old, remove("permit"))
		b.kill(old)

		var readers sync.WaitGroup
		for _, n := range b.nodes() {
			readers.Go(func() {
				for range 100 {
					if v, err := n.Read(t.Context()); err == nil {
						if _, ok := v.Get("permit"); ok {
							t.Errorf("node %s answered from before the revocation", n.id)
						}
						return
					}
					time.Sleep(100 * time.Millisecond)
				}
				t.Errorf("node %s never answered", n.id)
			})
		}
		next := b.leader()
		time.Sleep(2 * patience)
		wantValue(t, next.Local(), "permit", "granted") // the trap is still set
		b.resumeApply()
		readers.Wait()
	})
}

// A sole voter asks nobody, so only its own log can tell it that it is behind.
func TestOnlyVoterReplaysBeforeItReads(t *testing.T) {
	simulate(t, func(t *testing.T) {
		b := newCluster(t, defaultTuning, "a")
		n := b.leader()
		b.update(n, put("k", "v"))
		b.pauseApply(n)
		b.kill(n)
		b.start("a")
		n = b.leader()
		if _, _, ok := n.commitPosition(); ok {
			t.Error("the leader trusts its commit index before it has applied an entry of its term")
		}
		_, err := n.Read(t.Context())
		wantError(t, err, ErrNoQuorum)
		b.resumeApply()
		wantValue(t, b.converge(), "k", "v")
	})
}

func TestReplayAtOtherTimesGivesOneHash(t *testing.T) {
	simulate(t, func(t *testing.T) {
		b := newCluster(t, defaultTuning, "a", "b")
		var writers sync.WaitGroup
		for _, n := range b.nodes() {
			writers.Go(func() {
				for i := range 15 {
					err := n.Update(t.Context(), func(tx *Tx) error {
						old, _ := tx.Get("times")
						tx.Put("times", old+time.Now().String())
						tx.Put(fmt.Sprint(n.id, i), "x")
						tx.Delete(fmt.Sprint(n.id, i-2))
						return nil
					})
					if err != nil {
						t.Error(err)
					}
				}
			})
		}
		writers.Wait()
		want := b.converge()

		n := b.leader()
		var logs []*raft.Log
		for index := firstIndex(t, n); index <= want.revision; index++ {
			l := new(raft.Log)
			must(t, n.storage.log.GetLog(index, l))
			logs = append(logs, l)
		}
		b.kill(b.nodes()...)

		for _, batchSize := range []int{1, 7, len(logs)} {
			m, conflicts := newMachine(new(View), defaultTuning, func(err error) { t.Error(err) }), 0
			for batch := range slices.Chunk(logs, batchSize) {
				time.Sleep(99 * 24 * time.Hour)
				for _, result := range m.ApplyBatch(batch) {
					if result != nil {
						conflicts++
					}
				}
			}
			if m.view().Hash() != want.Hash() || conflicts == 0 {
				t.Errorf("batches of %d give hash %x after %d conflicts, want %x after some", batchSize, m.view().Hash(), conflicts, want.Hash())
			}
		}
		b.start("a")
		b.start("b")
		if b.converge().Hash() != want.Hash() {
			t.Error("the nodes replay their log to another state, years later")
		}
	})
}

// strand isolates the leader with count entries that will never commit.
func (b *testbed) strand(n *Node, count int) {
	b.t.Helper()
	b.isolate(n)
	want := n.raft.LastIndex() + uint64(count)
	var writers sync.WaitGroup
	for i := range count {
		writers.Go(func() {
			if err := n.Update(b.t.Context(), put(fmt.Sprint("stranded/", i), "x")); !errors.Is(err, ErrUnknownOutcome) {
				b.t.Errorf("an isolated leader's write gave %v", err)
			}
		})
	}
	writers.Wait()
	if got := n.raft.LastIndex(); got != want {
		b.t.Fatalf("the isolated leader's log ends at %d, want %d", got, want)
	}
}

func TestDeposedLeaderCatchesUp(t *testing.T) {
	t.Parallel()
	// Its log ends before the others' snapshot, or far beyond it.
	for _, stranded := range []int{2, 150} {
		t.Run(strconv.Itoa(stranded), func(t *testing.T) {
			simulate(t, func(t *testing.T) {
				b := newCluster(t, eager, "a", "b", "c")
				old := b.leader()
				b.strand(old, stranded)
				b.fill(b.leader(old))
				// This leader still holds an append for it; the next has only a snapshot.
				b.kill(b.nodes(old)...)
				b.start("b")
				b.start("c")
				next := b.leader(old)
				b.update(next, put("kept", "yes"))
				b.heal()
				v := b.converge()
				wantValue(t, v, "kept", "yes")
				for key := range v.Scan("stranded/", "") {
					t.Errorf("%s was never committed", key)
				}

				// Its log must be fit to restart from, and to bring others up to date.
				b.kill(old)
				old = b.start(old.id)
				late := b.nodes(old, next)[0]
				b.kill(late)
				b.update(old, put("kept", "still"))
				b.kill(next)
				b.start(late.id)
				wantValue(t, b.converge(), "kept", "still")
			})
		})
	}
}

func TestColdStart(t *testing.T) {
	simulate(t, func(t *testing.T) {
		b := newCluster(t, eager, "a", "b", "c")
		for round := range 3 {
			b.fill(b.leader())
			b.update(b.leader(), put("round", strconv.Itoa(round)))
			b.kill(b.nodes()...)
			for _, id := range []NodeID{"c", "a", "b"} {
				b.start(id)
				time.Sleep(time.Duration(round) * patience)
			}
			wantValue(t, b.converge(), "round", strconv.Itoa(round))
		}
	})
}

func TestNodeStartsWithWhatItHadApplied(t *testing.T) {
	simulate(t, func(t *testing.T) {
		b := newCluster(t, defaultTuning, "a", "b", "c")
		b.update(b.leader(), put("key", "committed"))
		b.converge()
		time.Sleep(2 * bookmarkPause)
		leader := b.leader()
		b.strand(leader, 3)
		want := leader.Local().Hash()
		b.kill(b.nodes()...)
		if b.start(leader.id).Local().Hash() != want {
			t.Error("alone, it starts with more or less than was committed")
		}
	})
}

// Raft hands a restarted node its whole log again. An entry that lost a
// conflict the first time would win it on the later state.
func TestRestartAppliesNothingTwice(t *testing.T) {
	simulate(t, func(t *testing.T) {
		b := newCluster(t, defaultTuning, "a")
		n, raced := b.leader(), false
		b.update(n, func(tx *Tx) error {
			if _, taken := tx.Get("label"); !taken && !raced {
				raced = true
				b.update(n, func(tx *Tx) error {
					tx.Get("later")
					return put("label", "winner")(tx)
				})
				tx.Put("loser", "was here")
			}
			return nil
		})
		b.update(n, func(tx *Tx) error {
			tx.Delete("label")
			return put("later", "made")(tx)
		})
		time.Sleep(2 * bookmarkPause)
		want := n.Local().Hash()
		b.kill(n)
		b.start(n.id)
		if b.leader(); b.converge().Hash() != want {
			t.Error("the state is another after a restart")
		}
	})
}

func TestRecoverFromOneOfThreeAndRegrow(t *testing.T) {
	simulate(t, func(t *testing.T) {
		b := newCluster(t, eager, "a", "b", "c")
		b.fill(b.leader())
		b.update(b.leader(), put("key", "only copy"))
		before := b.converge()
		b.kill(b.nodes()...)
		must(t, errors.Join(os.RemoveAll(b.dir("a")), os.RemoveAll(b.dir("b"))))

		moved := Member{ID: "c", Address: "elsewhere:1", Voter: true}
		must(t, Recover(b.dir("c"), moved))
		c := b.startAt(moved)
		if v := b.converge(); v.Hash() != before.Hash() || v.Revision() <= before.Revision() {
			t.Fatalf("recovery changed the content, or went from revision %d to %d", before.Revision(), v.Revision())
		}
		b.wantMembers(moved)

		b.grow(c, "a", "d")
		b.wantMembers(moved, member("a"), member("d"))
		b.kill(c)
		b.update(b.leader(), put("new", "write"))
		b.startAt(moved)
		wantValue(t, b.converge(), "key", "only copy")
		b.wantMembers(moved, member("a"), member("d"))
	})
}

func TestDirectoryLevelsOff(t *testing.T) {
	t.Parallel()
	const writes, valueBytes = 600, 16 << 10
	// The second never lives for as many writes as make a snapshot due.
	for name, lifetime := range map[string]int{"steady": writes, "restarting": 10} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(t *testing.T) {
				b := newCluster(t, tuning{snapshotEntries: 24, trailingEntries: 4}, "a", "b")
				var early, late int64
				for i := range writes {
					if i%lifetime == lifetime-1 {
						b.kill(b.nodes()...)
						b.start("a")
						b.start("b")
						b.converge()
					}
					b.update(b.leader(), func(tx *Tx) error {
						tx.Put(strconv.Itoa(i), strings.Repeat("v", valueBytes))
						tx.Delete(strconv.Itoa(i - 3))
						return nil
					})
					if late = max(late, directoryBytes(t, b.dir("a")), directoryBytes(t, b.dir("b"))); i < writes/4 {
						early = late
					}
				}
				// Bolt grows its file by doubling.
				if late > 2*early || late > writes*valueBytes/2 {
					t.Errorf("a directory grew from %d to %d bytes", early, late)
				}
			})
		})
	}
}

func directoryBytes(t *testing.T, dir string) (total int64) {
	files, err := os.ReadDir(dir)
	must(t, err)
	for _, f := range files {
		if info, err := f.Info(); err == nil { // a snapshot may just have been renamed
			total += info.Size()
		}
	}
	return total
}
