package boot

import (
	"context"
	"math/rand/v2"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
)

// Heartbeat shows that an LPAR's agent is alive. Heartbeats share their commits.
func (s *Service) Heartbeat(ctx context.Context, req *api.HeartbeatRequest) (*api.HeartbeatResponse, error) {
	var (
		seen    lpar
		now     lpar
		crowded bool
	)
	check := func(view *cluster.View, who access.Subject) (err error) {
		crowded = isCrowded(view)
		seen, err = own(view, who, req.GetIplId())
		return err
	}
	beat := func(tx *cluster.Tx) (err error) {
		// If an active LPAR is given up meanwhile, the next heartbeat takes it back.
		now = seen
		if seen.State != active {
			now, err = s.join(ctx, tx, req.GetIplId())
		}
		if err == nil {
			// Any other count than the last will do. Reading that would cost every node a check.
			state.Pulses.Put(tx, now.name, &record.Pulse{Count: rand.Uint64()})
		}
		return err
	}
	if err := s.Gate.ShowLife(ctx, check, beat); err != nil {
		return nil, err
	}
	return &api.HeartbeatResponse{GateClosed: now.GateClosed, Crowded: crowded}, nil
}

// crowd is how many LPARs a cluster hears from every second. With more, their agents halve their pace.
const crowd = 1000

// isCrowded counts every LPAR that has ever joined.
func isCrowded(view *cluster.View) bool {
	type question struct{}
	crowded, _ := cluster.Remember(view, question{}, func() (bool, error) {
		return state.Pulses.Count(view) > crowd, nil
	})
	return crowded
}

// join takes an agent's first heartbeat. It also takes back one that was given up
// as gone, since it is still running from its IPL.
func (s *Service) join(ctx context.Context, tx *cluster.Tx, iplID string) (lpar, error) {
	// This opens the boot gate, so the authority must hold at the commit.
	who, err := s.Gate.Admit(ctx, tx)
	if err != nil {
		return lpar{}, err
	}
	l, err := own(tx, who, iplID)
	if err != nil || l.State == active {
		return l, err
	}
	if l.State != loaded && l.State != gone || l.Ipl.GetDump() {
		return l, codes.NotReady.Because("LPAR %s is not running a system that can join the sysplex", l.name).
			Try("IPL it from a standard volume")
	}
	l.State = active
	l.save(tx)
	s.Gate.Trail.Append(tx, gate.Event(ctx, l.Name, l.summary()))
	return l, nil
}

// Leave ends a membership for good, so that a heartbeat still on its way cannot renew it.
func (s *Service) Leave(ctx context.Context, req *api.LeaveRequest) (*api.LeaveResponse, error) {
	return gate.Write(ctx, s.Gate, func(tx *cluster.Tx, who access.Subject) (*api.LeaveResponse, error) {
		l, err := own(tx, who, req.GetIplId())
		if err != nil {
			return nil, err
		}
		if l.State == loaded || l.State == active || l.State == gone {
			l.State = left
			l.save(tx)
		}
		l.describe(ctx)
		return new(api.LeaveResponse), nil
	})
}
