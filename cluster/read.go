package cluster

import (
	"context"
	"errors"
	"fmt"
	"time"
)

var (
	errSlowLeader = errors.New("the leader does not answer")
	errBehind     = errors.New("this node is still catching up; try again or use another")
)

// Local returns this node's latest view at once. It may lack any number of
// finished writes, but is never older than a view this node returned before.
func (n *Node) Local() *View { return n.machine.view() }

// Changed returns a channel that is closed when the next view is published. To
// miss nothing, call it before [Node.Local].
func (n *Node) Changed() <-chan struct{} { return n.machine.current.Load().replaced }

// Read returns a view that includes every write that had finished, or been seen,
// on any node when Read was called. It writes nothing to disk, and concurrent
// calls share their messages.
func (n *Node) Read(ctx context.Context) (*View, error) {
	deadline := time.Now().Add(n.patience)
	r := n.persevere(ctx, deadline, func(*reign) reply {
		if p, ok := n.positionAlone(); ok {
			return reply{position: p}
		}
		return n.rounds.join(ctx, deadline)
	})
	if r.err != nil {
		return nil, r.err
	}
	view, err := n.await(ctx, deadline, r.position)
	if err != nil {
		return nil, err
	}
	// The leader's commit is an entry of its own term. A node that is past it in
	// an earlier term has another history, of which no append has told it yet.
	if applied := n.transport.inbox.applied(); applied.index >= r.index && applied.term < r.term {
		n.halt(errLostHistory(n.reign.Load().leader.ID, r.index))
		return nil, n.Err()
	}
	return view, nil
}

// await returns this node's view once it includes the committed position p.
func (n *Node) await(ctx context.Context, deadline time.Time, p position) (*View, error) {
	for {
		current := n.machine.current.Load()
		if current.view.revision >= p.index {
			return current.view, nil
		}
		n.transport.inbox.noteCommit(p)
		select {
		case <-current.replaced:
			continue
		case <-time.After(time.Until(deadline)):
		case <-ctx.Done():
		case <-n.ctx.Done():
		}
		return nil, n.explain(ctx, noQuorum(errBehind))
	}
}

// awaitChange is await for a change of the caller's own, which is committed:
// no error may say that nothing was done.
func (n *Node) awaitChange(ctx context.Context, p position) error {
	_, err := n.await(ctx, time.Now().Add(n.patience), p)
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return fmt.Errorf("%w: %w", ErrUnknownOutcome, ctx.Err())
	}
	return unknownOutcome(err)
}

// commitPosition returns the commit index, and the quorum that must confirm it,
// if this node believes that it leads and has applied an entry of its own term.
// From then on the index covers all that earlier leaders committed, and names an
// entry that reaches the machine.
//
// The leader's view would not do instead: a follower may be ahead of it.
func (n *Node) commitPosition() (position, quorum, bool) {
	// The term is checked last, which proves that all was read within it.
	term := n.machine.current.Load().term
	index, q := n.raft.CommitIndex(), n.quorum(n.Members())
	return position{index, term}, q, n.IsLeader() && n.raft.CurrentTerm() == term
}

// positionAlone returns the commit position if this node leads and needs no other to confirm that.
func (n *Node) positionAlone() (position, bool) {
	// These only spare a node that has company the work of finding out.
	if !n.IsLeader() || n.hasCompany.Load() {
		return position{}, false
	}
	p, q, ok := n.commitPosition()
	return p, ok && q.met()
}

// readPosition is commitPosition for a node that asks. That node read its term after
// its callers' reads began, so it counts towards the majority; in a cluster of three,
// no other need be asked.
func (n *Node) readPosition(req request) (position, quorum, bool) {
	p, q, ok := n.commitPosition()
	if req.term == p.term {
		q = q.counting(req.member.ID)
	}
	return p, q, ok
}

// readIndex is the leader's half of a read, after section 6.4 of Ongaro's thesis.
func (n *Node) readIndex(ctx context.Context, req request) reply {
	for {
		r, changed := n.reign.Load(), n.Changed()
		if p, q, ok := n.readPosition(req); ok {
			return reply{p, n.confirm(ctx, p.term, q)}
		}
		if r.leader.ID != n.id {
			return reply{err: noQuorum(errNotLeader)}
		}
		select {
		case <-changed:
		case <-r.over:
		case <-ctx.Done():
			return reply{err: noQuorum(errSlowLeader)}
		}
	}
}

// askReadIndex is one round, on behalf of all the reads that joined it.
func (n *Node) askReadIndex() reply {
	n.hasCompany.Store(len(n.raft.GetConfiguration().Configuration().Servers) > 1)
	r := n.reign.Load()
	return n.ask(r.ctx, r, request{op: opReadIndex, term: n.raft.CurrentTerm(), member: Member{ID: n.id}})
}
