package faults

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/keyplex/keyplex/bench/internal/rig"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/codes"
)

// A saboteur follows a schedule that its seed alone decides: which faults come,
// how long they last, and whether they strike the leader or which follower.
type saboteur struct {
	cluster *rig.Cluster
	random  *rand.Rand
	log     io.Writer
	changes chan struct{} // asked of the custodian
	deck    []fault
	struck  map[string]int
}

// draw goes through the whole repertoire before it repeats a fault.
func (s *saboteur) draw() fault {
	if len(s.deck) == 0 {
		s.deck = slices.Clone(repertoire)
		s.random.Shuffle(len(s.deck), func(i, j int) { s.deck[i], s.deck[j] = s.deck[j], s.deck[i] })
	}
	f := s.deck[0]
	s.deck = s.deck[1:]
	return f
}

func (s *saboteur) run(ctx context.Context, faults int) error {
	for done := 0; done < faults; {
		together := []fault{s.draw()}
		if done+1 < faults && len(s.deck) > 0 && !together[0].alone && !s.deck[0].alone && s.random.IntN(3) == 0 {
			together = append(together, s.draw())
		}
		if err := s.episode(ctx, together); err != nil {
			return fmt.Errorf("after fault %d, %s: %w", done+1, together[0].name, err)
		}
		done += len(together)
	}
	return nil
}

// episode strikes one node with each fault, waits, undoes them, and sees the
// cluster mend itself.
func (s *saboteur) episode(ctx context.Context, together []fault) (err error) {
	leader, err := s.cluster.Leader(ctx)
	if err != nil {
		return err
	}
	victims := slices.DeleteFunc(slices.Clone(s.cluster.Nodes), func(n *rig.Node) bool { return n == leader })
	s.random.Shuffle(len(victims), func(i, j int) { victims[i], victims[j] = victims[j], victims[i] })
	victims = slices.Insert(victims, s.random.IntN(2), leader)
	lasts := 300*time.Millisecond + time.Duration(s.random.Int64N(int64(2700*time.Millisecond)))

	var undos []func() error
	for i, f := range together {
		fmt.Fprintf(s.log, "%s %s on %s for %v; %s leads\n", time.Now().Format("15:04:05.000"), f.name, victims[i].Name, lasts.Round(time.Millisecond), leader.Name)
		undo, injectErr := f.inject(s, ctx, victims[i])
		undos, err = append(undos, undo), errors.Join(err, injectErr)
		s.struck[f.name]++
	}
	time.Sleep(lasts)
	for _, undo := range undos {
		err = errors.Join(err, undo())
	}
	if err = errors.Join(err, s.cluster.AwaitHealth(ctx)); err != nil {
		return err
	}
	for _, n := range s.cluster.Nodes {
		if !n.Running() {
			return fmt.Errorf("%s stopped by itself; see %s", n.Name, n.Log())
		}
	}
	return nil
}

// custodian makes each change that is asked for, starting over when a fault
// has got in the way.
func (s *saboteur) custodian(ctx context.Context) error {
	for range s.changes {
		for {
			_, err := s.cluster.Admin.ClearRegister(ctx, keyplex.NewRegister)
			if err == nil {
				_, err = s.cluster.ChangeMasterKey(ctx)
			}
			if err == nil {
				break
			}
			// The node that held the first part may have been replaced.
			if !excusable(err) && !errors.Is(err, codes.NotReady) && !errors.Is(err, codes.NotFound) {
				return fmt.Errorf("changing the master key: %w", err)
			}
			fmt.Fprintln(s.log, "the master key change starts over:", err)
			time.Sleep(100 * time.Millisecond)
		}
	}
	return nil
}
