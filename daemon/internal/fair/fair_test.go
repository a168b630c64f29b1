package fair

import (
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/names"
)

func TestGreedyUserWaitsAndIsShedFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := &Queue{Slots: 1, PerUser: 1, Waiting: 5, Patience: time.Minute}
		var mu sync.Mutex
		var served, shed string
		var group sync.WaitGroup
		for user := range strings.SplitSeq("GGGGGGGMM", "") {
			group.Go(func() {
				leave, err := q.Enter(For(t.Context(), names.ID(user)))
				mu.Lock()
				if errors.Is(err, codes.Overloaded) {
					shed += user
					mu.Unlock()
					return
				}
				served += user
				mu.Unlock()
				time.Sleep(time.Second)
				leave()
			})
			synctest.Wait()
		}
		if group.Wait(); served != "GGMGMG" || shed != "GGG" {
			t.Errorf("served %s and shed %s", served, shed)
		}
	})
}

func TestLimitsHoldAndNothingLeaks(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		q := &Queue{Slots: rapid.IntRange(1, 4).Draw(t, "slots"), PerUser: 2, Waiting: rapid.IntRange(0, 6).Draw(t, "waiting"), Patience: 5 * time.Second}
		calls := rapid.SliceOfN(rapid.SliceOfN(rapid.IntRange(0, 9), 4, 4), 1, 40).Draw(t, "user, start, patience, work")
		rapid.SyncTest(t, func(t *rapid.T) {
			var all atomic.Int64
			var each [3]atomic.Int64
			var group sync.WaitGroup
			for _, c := range calls {
				group.Go(func() {
					time.Sleep(time.Duration(c[1]) * time.Second)
					ctx, cancel := context.WithTimeout(For(context.Background(), names.ID("ABC"[c[0]%3:][:1])), time.Duration(c[2])*time.Second)
					defer cancel()
					began := time.Now()
					leave, err := q.Enter(ctx)
					if time.Since(began) > q.Patience {
						t.Errorf("a caller waited %v", time.Since(began))
					}
					if err != nil {
						return
					}
					defer leave()
					defer all.Add(-1)
					defer each[c[0]%3].Add(-1)
					if total, own := all.Add(1), each[c[0]%3].Add(1); total > int64(q.Slots) || own > int64(q.PerUser) {
						t.Errorf("%d slots are held, %d by one user", total, own)
					}
					time.Sleep(time.Duration(c[3]) * time.Second)
				})
			}
			if group.Wait(); q.held != 0 || q.waiting != 0 || len(q.users) != 0 || len(q.turns) != 0 {
				t.Errorf("left over: %+v", q)
			}
		})
	})
}
