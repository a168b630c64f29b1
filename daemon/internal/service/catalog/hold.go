package catalog

import (
	"context"
	"errors"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// Clocks decide only when a hold may be taken away. What keeps data whole is
// that a commit needs the hold to be there.
const (
	// lease is how long a renewal lasts.
	lease = 5 * time.Second
	// grace is how long an overdue hold must be watched, with a quorum. Without
	// it, every hold would be lost that could not be renewed in an outage.
	grace = 2 * time.Second

	// MaxWait is the longest that one request waits for its turn.
	MaxWait      = 10 * time.Second
	longestPause = 100 * time.Millisecond
	sweepBatch   = 1000
)

// A sighting is a hold as it stood at one renewal.
type sighting struct {
	key     state.HoldKey
	renewed time.Time
}

func sight(key state.HoldKey, hold *record.Hold) (_ sighting, overdue bool) {
	renewed := hold.GetRenewed().AsTime()
	return sighting{key, renewed}, time.Since(renewed).Abs() > lease
}

// A Turn is one request's wait for the holds of others.
type Turn struct {
	deadline time.Time
	overdue  []sighting // at the last look
	watched  map[sighting]time.Duration
}

var errRival = errors.New("catalog: others hold the data set")

// WriteInTurn is [gate.Write] for a change that may have to wait its turn.
func WriteInTurn[Reply proto.Message](ctx context.Context, g *gate.Gate, wait time.Duration, change func(*cluster.Tx, access.Subject, *Turn) (Reply, error)) (Reply, error) {
	c := &Turn{deadline: time.Now().Add(min(wait, MaxWait)), watched: map[sighting]time.Duration{}}
	for pause := time.Millisecond; ; pause = min(2*pause, longestPause) {
		reply, err := gate.Write(ctx, g, func(tx *cluster.Tx, who access.Subject) (Reply, error) { return change(tx, who, c) })
		if !errors.Is(err, errRival) {
			return reply, err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return reply, ctx.Err()
		}
		// Only the pauses count, since a look may have spent its time on an election.
		for _, s := range c.overdue {
			c.watched[s] += pause
		}
	}
}

// Share gives a reader its hold, unless there is a writer.
func (c *Turn) Share(tx *cluster.Tx, who access.Subject, name names.DataSet, id uint64) error {
	c.overdue = c.overdue[:0]
	key := state.OfWriter(name)
	if writer := state.Holds.Get(tx, key); writer != nil && !c.evict(tx, key, writer) {
		return c.lose(name, key, writer)
	}
	PutHold(tx, state.OfReader(name, id), who, id)
	return nil
}

// Vacate succeeds once nobody holds the data set.
func (c *Turn) Vacate(tx *cluster.Tx, name names.DataSet) (err error) {
	c.overdue = c.overdue[:0]
	for key, hold := range state.Holds.Scan(tx, state.OfWriter(name), "") {
		if !c.evict(tx, key, hold) && err == nil {
			err = c.lose(name, key, hold)
		}
	}
	return err
}

func (c *Turn) evict(tx *cluster.Tx, key state.HoldKey, hold *record.Hold) bool {
	s, overdue := sight(key, hold)
	if c.watched[s] >= grace {
		state.Holds.Delete(tx, key)
		return true
	}
	if overdue {
		c.overdue = append(c.overdue, s)
	}
	return false
}

func (c *Turn) lose(name names.DataSet, key state.HoldKey, rival *record.Hold) error {
	if time.Now().Before(c.deadline) {
		return errRival
	}
	doing := "reading"
	if key == state.OfWriter(name) {
		doing = "writing"
	}
	return codes.Held.Because("%s on %s is %s data set %s", rival.GetUser(), rival.GetLpar(), doing, name).
		Try("try again later, or wait longer with --wait 10m; the hold of an agent that has died lapses in %v", lease+grace)
}

// PutHold gives a user a hold.
func PutHold(tx *cluster.Tx, key state.HoldKey, who access.Subject, id uint64) {
	state.Holds.Put(tx, key, &record.Hold{Id: id, User: string(who.ID), Lpar: string(who.LPAR), Renewed: timestamppb.Now()})
}

// FindHold returns the caller's own hold and its key, or nothing if it is lost.
func FindHold(r cluster.Reader, who access.Subject, name names.DataSet, id uint64) (state.HoldKey, *record.Hold) {
	for _, key := range []state.HoldKey{state.OfReader(name, id), state.OfWriter(name)} {
		if hold := state.Holds.Get(r, key); hold.GetId() == id && hold.GetUser() == string(who.ID) {
			return key, hold
		}
	}
	return "", nil
}

// ErrLost refuses a commit whose hold has lapsed.
func ErrLost(name names.DataSet) error {
	return codes.Superseded.Because("the hold on data set %s lapsed while its agent was silent, and nothing was changed", name).Try("open it again")
}

// RenewHold shows that a reader or writer is alive. Renewals share their commits.
func (s *Service) RenewHold(ctx context.Context, req *api.RenewHoldRequest) (*api.RenewHoldResponse, error) {
	var (
		name names.DataSet
		key  state.HoldKey
		hold *record.Hold
	)
	check := func(view *cluster.View, who access.Subject) (err error) {
		if name, err = names.ParseDataSet(req.GetName()); err != nil {
			return err
		}
		if key, hold = FindHold(view, who, name, req.GetHold()); key == "" {
			return ErrLost(name)
		}
		return s.authorizeHold(view, who, name, key, hold)
	}
	renew := func(tx *cluster.Tx) error {
		current := state.Holds.Get(tx, key)
		if current.GetId() != hold.GetId() || current.GetUser() != hold.GetUser() {
			return ErrLost(name)
		}
		current.Renewed = timestamppb.Now()
		state.Holds.Put(tx, key, current)
		return nil
	}
	if err := s.gate.ShowLife(ctx, check, renew); err != nil {
		return nil, err
	}
	return &api.RenewHoldResponse{}, nil
}

// authorizeHold checks that a user may still do what a hold is for.
func (s *Service) authorizeHold(
	r cluster.Reader, who access.Subject, name names.DataSet, key state.HoldKey, hold *record.Hold,
) error {
	if move := hold.GetMove(); move != nil {
		return s.authorizeMove(r, who, move.GetRequest())
	}
	if key == state.OfWriter(name) {
		return Require(r, who, name, access.Update)
	}
	return Require(r, who, name, access.Read)
}

// ReleaseHold ends a read, or makes sure that a write is never committed.
func (s *Service) ReleaseHold(ctx context.Context, req *api.ReleaseHoldRequest) (*api.ReleaseHoldResponse, error) {
	gate.Routine(ctx)
	return gate.Write(ctx, s.gate, func(tx *cluster.Tx, who access.Subject) (*api.ReleaseHoldResponse, error) {
		name, err := names.ParseDataSet(req.GetName())
		if err != nil {
			return nil, err
		}
		key, _ := FindHold(tx, who, name, req.GetHold())
		if key == state.OfWriter(name) {
			e := Edit(tx, name)
			e.Abandon()
			e.Store()
		}
		if key != "" {
			state.Holds.Delete(tx, key)
		}
		return &api.ReleaseHoldResponse{}, nil
	})
}

// SweepHolds removes the holds that were overdue at its last call and have not
// been renewed since, so that none stays for want of a rival.
func (s *Service) SweepHolds(ctx context.Context) error {
	node, before := s.gate.Node, s.overdue
	s.overdue = map[sighting]bool{}
	if !node.IsLeader() || state.Holds.Count(node.Local()) == 0 {
		return nil
	}
	view, err := node.Read(ctx)
	if err != nil {
		return err
	}
	var lapsed []sighting
	for key, hold := range state.Holds.All(view) {
		if seen, overdue := sight(key, hold); overdue {
			if s.overdue[seen] = true; before[seen] && len(lapsed) < sweepBatch {
				lapsed = append(lapsed, seen)
			}
		}
	}
	return node.Update(ctx, func(tx *cluster.Tx) error {
		for _, seen := range lapsed {
			if now, _ := sight(seen.key, state.Holds.Get(tx, seen.key)); now == seen {
				state.Holds.Delete(tx, seen.key)
			}
		}
		return nil
	})
}
