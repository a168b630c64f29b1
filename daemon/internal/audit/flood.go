package audit

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/trail"
)

// In each period a node records so many of one user's refusals, and counts the rest.
const (
	floodPeriod    = time.Hour
	floodAllowance = 200
)

// A flood is one user's refusals in one period.
type flood struct {
	began    time.Time
	recorded int
	counts   map[refusalKind]int // since the last summary
	// Summaries come at doubling intervals, so they too stay few.
	pause time.Duration
	due   time.Time
}

type refusalKind struct {
	action  trail.Action
	outcome trail.Outcome
}

// Refused records a refusal if it can. The request has failed either way.
func (r *Recorder) Refused(ctx context.Context, e Event) {
	if r.admit(e, time.Now()) {
		_ = r.Record(ctx, e)
	}
}

func (r *Recorder) admit(e Event, now time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	f := r.floods[e.User]
	if f == nil {
		f = &flood{began: now, counts: map[refusalKind]int{}, pause: time.Second}
		r.floods[e.User] = f
	}
	if f.recorded < floodAllowance {
		f.recorded++
		return true
	}
	f.counts[refusalKind{e.Action, e.Outcome}]++
	return false
}

// Summarize records how many refusals were only counted.
func (r *Recorder) Summarize(ctx context.Context) error {
	for _, e := range r.summaries(time.Now()) {
		if err := r.Record(ctx, e); err != nil {
			return fmt.Errorf("%s of %s: %w", e.Detail, e.User, err)
		}
	}
	return nil
}

func (r *Recorder) summaries(now time.Time) (events []Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for user, f := range r.floods {
		over := now.Sub(f.began) >= floodPeriod
		if len(f.counts) > 0 && (over || !now.Before(f.due)) {
			events = append(events, f.summary(user))
			clear(f.counts)
			f.due, f.pause = now.Add(f.pause), 2*f.pause
		}
		if over {
			delete(r.floods, user)
		}
	}
	return events
}

func (f *flood) summary(user names.ID) Event {
	total, kinds := 0, []string{}
	for _, kind := range slices.SortedFunc(maps.Keys(f.counts), func(a, b refusalKind) int { return f.counts[b] - f.counts[a] }) {
		total += f.counts[kind]
		kinds = append(kinds, fmt.Sprintf("%d %s %s", f.counts[kind], kind.action, kind.outcome))
	}
	detail := fmt.Sprintf("%d more refusals: %s", total, strings.Join(kinds, ", "))
	return Event{User: user, Action: "CountRefusals", Detail: detail, Outcome: trail.Outcome(codes.Overloaded)}
}
