package boot

import (
	"context"
	"time"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/audit"
	"github.com/keyplex/keyplex/daemon/internal/state"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// WatchEvery is the pause between rounds of a [Watch].
const WatchEvery = 500 * time.Millisecond

// patience returns for how many rounds an LPAR may be silent, or 0 in a state that is not watched.
func patience(state api.LparState, crowded bool) int {
	switch {
	case state == loading:
		return 240
	case state == active && crowded:
		return 14 // its heartbeats are further apart, and a failover moves many at once
	case state == active:
		return 10
	}
	return 0
}

// Watch gives up LPARs that have fallen silent. It counts its own rounds as
// leader and reads no clock, so neither a failover nor a pause counts against an agent.
type Watch struct {
	Node  *cluster.Node
	Trail *audit.Recorder

	silences map[sign]int
}

// A sign of life differs from the one before it.
type sign struct {
	ipl     string
	state   api.LparState
	modules uint32
	pulse   uint64
}

func signOf(r cluster.Reader, l lpar) sign {
	return sign{l.stored.GetIplId(), l.State, l.GetIpl().GetModules(), state.Pulses.Get(r, l.name).GetCount()}
}

// Work is one round.
func (w *Watch) Work(ctx context.Context) error {
	before := w.silences
	if w.silences = map[sign]int{}; !w.Node.IsLeader() {
		return nil
	}
	view := w.Node.Local()
	overdue := map[names.LPAR]sign{}
	crowded := isCrowded(view)
	for name := range state.LPARs.Keys(view) {
		last := signOf(view, find(view, name))
		limit := patience(last.state, crowded)
		if limit == 0 {
			continue
		}
		w.silences[last] = before[last] + 1
		if w.silences[last] > limit {
			overdue[name] = last
		}
	}
	if len(overdue) == 0 {
		return nil
	}
	return w.Node.Update(ctx, func(tx *cluster.Tx) error {
		for name, last := range overdue {
			if l := find(tx, name); signOf(tx, l) == last {
				if l.State = gone; last.state == loading {
					l.abandon("its agent fell silent")
				}
				l.save(tx)
				w.Trail.Append(tx, audit.Event{LPAR: name, Action: "LoseLpar", Resource: l.Name, Detail: l.summary()})
			}
		}
		return nil
	})
}
