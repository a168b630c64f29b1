// Package gate admits requests to the state, whatever protocol they came by. It
// authenticates the caller against a current view, makes a retried write happen
// once, turns errors into refusals, and has every change and refusal audited.
package gate

import (
	"context"

	"google.golang.org/protobuf/proto"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/audit"
	"github.com/keyplex/keyplex/daemon/internal/credential"
	"github.com/keyplex/keyplex/daemon/internal/liveness"
	"github.com/keyplex/keyplex/protocol/codes"
)

// Gate admits requests to one node's copy of the state.
type Gate struct {
	Node    *cluster.Node
	Trail   *audit.Recorder
	Journal *audit.Journal
	// Uses hears of each credential that is admitted. It may be nil.
	Uses *credential.Uses
	// Ready says why the node must not serve. It is nil for the few services
	// that are needed to mend such a node.
	Ready func(cluster.Reader) error
	// Review is asked about every change while approvals are on. It is nil for the
	// few services that change no user, profile or setting.
	Review Reviewer
	// Finish, if it is set, adds to every change what must follow from it.
	Finish func(context.Context, *cluster.Tx) error

	signs liveness.Batcher
}

// Read returns the caller, and a view that holds every change that had been
// acknowledged when it was called, revocations included.
func (g *Gate) Read(ctx context.Context) (*cluster.View, access.Subject, error) {
	view, err := g.Node.Read(ctx)
	if err != nil {
		return nil, access.Subject{}, err
	}
	who, err := g.Admit(ctx, view)
	return view, who, err
}

// Write runs change in a transaction, more than once if others interfere. It
// commits only if all that change read still holds, its authority included.
// Its audit record is part of the transaction, and so is its approval, if it needs one.
func Write[Reply proto.Message](ctx context.Context, g *Gate, change func(*cluster.Tx, access.Subject) (Reply, error)) (Reply, error) {
	var (
		reply   Reply
		receipt receiptFor[Reply]
	)
	call := callOf(ctx)
	call.writing = true
	err := g.update(ctx, func(tx *cluster.Tx) error {
		call.committed, call.acts = nil, nil
		who, err := g.Admit(ctx, tx)
		if err != nil {
			receipt = ""
			return err
		}
		if receipt, err = newReceipt[Reply](who.ID, call.RequestID); err != nil {
			return err
		}
		reply, err = receipt.once(tx, g.Node, func() (Reply, error) {
			reply, err := change(tx, who)
			if err != nil {
				return reply, err
			}
			if err := g.conclude(ctx, tx, who); err != nil {
				var none Reply
				return none, err
			}
			if !call.routine {
				g.Trail.Append(tx, call.event())
			}
			return reply, nil
		})
		return err
	})
	call.writing = false
	if err != nil {
		call.committed = nil
		err = g.fileIfUnapproved(ctx, err)
	}
	if refusal, ok := codes.From(err); ok && !refusal.Code.Transient() && call.Repeated && receipt != "" {
		return receipt.refuse(ctx, g.Node, refusal)
	}
	return reply, err
}

// ShowLife commits a caller's sign of life along with those of others. It admits the caller as
// [Gate.Read] does, and then calls the two steps of a [liveness.Sign]. It adds no audit record
// and no receipt. After an error, the steps may still be running.
func (g *Gate) ShowLife(
	ctx context.Context, check func(*cluster.View, access.Subject) error, write func(*cluster.Tx) error,
) error {
	return g.signs.Commit(ctx, g.Node, liveness.Sign{
		Check: func(view *cluster.View) error {
			who, err := g.Admit(ctx, view)
			if err != nil {
				return err
			}
			return check(view, who)
		},
		Write: write,
	})
}

// conclude takes a change that its service has made through approval, and finishes it.
func (g *Gate) conclude(ctx context.Context, tx *cluster.Tx, who access.Subject) error {
	if err := g.approveChange(tx, callOf(ctx), who); err != nil || g.Finish == nil {
		return err
	}
	return g.Finish(ctx, tx)
}

// Admit returns the caller, unless r refuses it. Read, Write and ShowLife begin with it.
func (g *Gate) Admit(ctx context.Context, r cluster.Reader) (access.Subject, error) {
	who, err := callOf(ctx).Credential.Subject(r)
	if err != nil {
		return who, err
	}
	g.NoteUse(ctx)
	if g.Ready != nil {
		err = g.Ready(r)
	}
	return who, err
}
