package cluster

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
)

// contend runs a transaction three times over from two callers on every node.
func (b *testbed) contend(fn func(tx *Tx, caller string) error) (runs int) {
	var callers sync.WaitGroup
	for _, n := range b.nodes() {
		for i := range 2 {
			runs += 3
			callers.Go(func() {
				for j := range 3 {
					if err := n.Update(b.t.Context(), func(tx *Tx) error { return fn(tx, fmt.Sprint(n.id, i, j)) }); err != nil {
						b.t.Error(err)
					}
				}
			})
		}
	}
	callers.Wait()
	return runs
}

func TestConcurrentIncrementsAllCount(t *testing.T) {
	simulate(t, func(t *testing.T) {
		b := newCluster(t, eager, "a", "b", "c")
		runs := b.contend(func(tx *Tx, _ string) error {
			old, _ := tx.Get("tally")
			tx.Put("tally", old+"|")
			return nil
		})
		wantValue(t, b.converge(), "tally", strings.Repeat("|", runs))
	})
}

func TestConcurrentRangeReadsSeeNoPhantom(t *testing.T) {
	simulate(t, func(t *testing.T) {
		b := newCluster(t, eager, "a", "b", "c")
		runs := b.contend(func(tx *Tx, caller string) error {
			tx.Put("ticket/"+caller, strconv.Itoa(len(take(tx.Scan("ticket/", ""), -1))))
			return nil
		})
		numbers := map[string]bool{}
		for _, number := range b.converge().Scan("ticket/", "") {
			numbers[number] = true
		}
		if len(numbers) != runs {
			t.Errorf("%d callers drew %d different numbers", runs, len(numbers))
		}
	})
}

func TestUpdateReturnsNoStaleVerdict(t *testing.T) {
	t.Parallel()
	errDenied := errors.New("denied")
	for name, test := range map[string]struct {
		whilePermitted func(*Tx) error
	}{
		"success": {func(*Tx) error { return nil }},
		"error":   {func(*Tx) error { return errors.New("stale") }},
		"write":   {put("used", "yes")},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(t *testing.T) {
				b := newCluster(t, defaultTuning, "a", "b", "c")
				leader, late := b.leader(), b.nodes()[2]
				b.update(late, put("permit", "granted"))
				b.pauseApply(late)
				b.update(leader, remove("permit"))
				time.AfterFunc(time.Second, b.resumeApply)
				sawPermit := false
				wantError(t, late.Update(t.Context(), func(tx *Tx) error {
					if _, ok := tx.Get("permit"); !ok {
						return errDenied
					}
					sawPermit = true
					return test.whilePermitted(tx)
				}), errDenied)
				if !sawPermit {
					t.Error("no run was shown the stale view")
				}
				wantValue(t, b.converge(), "used", "")
			})
		})
	}
}

func TestFailedUpdatesWriteNothing(t *testing.T) {
	simulate(t, func(t *testing.T) {
		b := newCluster(t, defaultTuning, "a")
		n, errOwn, half := b.leader(), errors.New("own"), strings.Repeat("x", maxEntryBytes/2)
		for _, test := range []struct {
			fn   func(*Tx) error
			want error
		}{
			{func(*Tx) error { return errOwn }, errOwn},
			{put("", "v"), errEmptyKey},
			{remove(""), errEmptyKey},
			{put("k", half+half), ErrTooLarge},
			{func(tx *Tx) error { return errors.Join(put("1", half)(tx), put("2", half)(tx)) }, ErrTooLarge},
			{func(tx *Tx) error {
				tx.Get("contested")
				return n.Update(t.Context(), put("contested", "x"))
			}, ErrConflict},
		} {
			wantError(t, n.Update(t.Context(), func(tx *Tx) error {
				tx.Put("partial", "x")
				return test.fn(tx)
			}), test.want)
		}
		cancelled, cancel := context.WithCancel(t.Context())
		cancel()
		wantError(t, n.Update(cancelled, put("partial", "x")), context.Canceled)
		wantValue(t, b.converge(), "partial", "")
	})
}

func TestLostReplyIsAnUnknownOutcome(t *testing.T) {
	simulate(t, func(t *testing.T) {
		b := newCluster(t, defaultTuning, "a", "b", "c")
		b.cut("a", "c")
		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		defer cancel()
		err := b.nodes()[2].Update(ctx, put("k", "v"))
		wantError(t, err, ErrUnknownOutcome)
		wantError(t, err, context.DeadlineExceeded)
		b.heal()
		wantValue(t, b.converge(), "k", "v")
	})
}
