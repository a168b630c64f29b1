package cluster

import (
	"context"
	"errors"
	"slices"
	"time"
)

var errNoMajority = errors.New("a majority of the voters do not answer the leader")

// A quorum is the agreement that the leader still needs from other voters.
type quorum struct {
	voters []Member
	needed int
}

// quorum returns what a majority of members needs beyond this node itself.
func (n *Node) quorum(members []Member) quorum {
	voters := slices.DeleteFunc(slices.Clone(members), func(m Member) bool { return !m.Voter })
	return quorum{voters, len(voters)/2 + 1}.counting(n.id)
}

// counting returns what is still needed once id has agreed.
func (q quorum) counting(id NodeID) quorum {
	if i := indexOf(q.voters, id); i >= 0 {
		return quorum{slices.Concat(q.voters[:i], q.voters[i+1:]), q.needed - 1}
	}
	return q
}

func (q quorum) met() bool { return q.needed <= 0 }

// alone reports whether this node is the only voter.
func (q quorum) alone() bool { return q.met() && len(q.voters) == 0 }

// confirm asks the voters for their term, and succeeds once q is met by those
// still in term. Then no later leader had been elected when confirm was called.
//
// Raft's VerifyLeader does not prove that: it counts replies to messages sent
// before the call, and replies from members without a vote.
func (n *Node) confirm(ctx context.Context, term uint64, q quorum) error {
	if q.met() {
		return nil
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	r := n.reign.Load()
	agreed := make(chan *Member, len(q.voters)) // nil for a voter that does not
	unasked, unanswered := r.quickestFirst(q.voters), 0
	ask := func(count int) {
		count = min(count, len(unasked))
		for _, voter := range unasked[:count] {
			go func() {
				if answer := r.call(ctx, n.mux, voter, request{op: opProbe}); answer.err != nil || answer.term != term {
					agreed <- nil
					return
				}
				agreed <- &voter
			}()
		}
		unasked, unanswered = unasked[count:], unanswered+count
	}
	// Every read pays for these messages, so the spare voters are asked only at need.
	ask(q.needed)
	var quickest []Member
	for slow := time.After(hedgeDelay); unanswered > 0; {
		select {
		case <-slow:
			ask(len(unasked))
		case voter := <-agreed:
			if unanswered--; voter == nil {
				ask(1)
			} else if quickest = append(quickest, *voter); len(quickest) == q.needed {
				r.quickest.Store(&quickest)
				return nil
			}
		}
	}
	return noQuorum(errNoMajority)
}

// quickestFirst puts the voters that made up the last quorum at the front.
func (r *reign) quickestFirst(voters []Member) []Member {
	quickest := r.quickest.Load()
	if quickest == nil {
		return voters
	}
	var first, rest []Member
	for _, voter := range voters {
		if indexOf(*quickest, voter.ID) >= 0 {
			first = append(first, voter)
		} else {
			rest = append(rest, voter)
		}
	}
	return append(first, rest...)
}
