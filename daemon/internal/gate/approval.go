package gate

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/approval"
	"github.com/keyplex/keyplex/daemon/internal/audit"
	"github.com/keyplex/keyplex/daemon/internal/longname"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/trail"
)

// A Reviewer returns the acts in a change that need approval, by comparing the state
// before and after it. It may also refuse the change.
type Reviewer func(tx *cluster.Tx, who access.Subject) ([]approval.Act, error)

// RequireApproval makes an act wait for other administrators, if approvals are on. A service
// calls it after its other checks, and returns its error. The words complete "asks to …".
// They are all that the approver sees and the approval is bound to, so they name whatever
// matters, hold no secret, and are the same when the caller repeats the request.
//
// Within a [Write], r is its transaction. The act is then only noted, and Write refuses the
// whole change unless all its acts are approved. Elsewhere the approval is used up at once.
func (g *Gate) RequireApproval(ctx context.Context, r cluster.Reader, format string, args ...any) error {
	c, act := callOf(ctx), approval.Act(fmt.Sprintf(format, args...))
	if _, isWrite := r.(*cluster.Tx); isWrite && c.writing {
		c.acts = append(c.acts, act)
		return nil
	}
	if !approval.IsOn(r) {
		return nil
	}
	err := g.Node.Update(ctx, func(tx *cluster.Tx) error {
		who, err := g.Admit(ctx, tx)
		if err != nil || !approval.IsOn(tx) {
			return err
		}
		return g.redeem(tx, c, c.intent(tx, who, []approval.Act{act}))
	})
	return g.fileIfUnapproved(ctx, err)
}

// approveChange uses up the approval of a change that needs one. What counts is
// the state before the change, so that turning approvals off needs them too.
func (g *Gate) approveChange(tx *cluster.Tx, c *call, who access.Subject) error {
	if !approval.IsOn(tx.Before()) {
		return nil
	}
	acts := c.acts
	if g.Review != nil {
		found, err := g.Review(tx, who)
		if err != nil {
			return err
		}
		acts = slices.Concat(acts, found)
	}
	if len(acts) == 0 {
		return nil
	}
	return g.redeem(tx, c, c.intent(tx, who, acts))
}

func (c *call) intent(r cluster.Reader, who access.Subject, acts []approval.Act) approval.Intent {
	e := c.event()
	words := slices.DeleteFunc([]string{string(e.Action), e.Resource, e.Detail}, func(w string) bool { return w == "" })
	intent := approval.Intent{Requester: who.ID, Call: longname.Expand(r, strings.Join(words, " "))}
	for _, act := range acts {
		intent.Acts = append(intent.Acts, approval.Act(longname.Expand(r, string(act))))
	}
	return intent
}

// unapproved ends a transaction whose intent has no approval. It never leaves this package.
type unapproved struct{ intent approval.Intent }

func (unapproved) Error() string { return "gate: the change needs approval" }

func (g *Gate) redeem(tx *cluster.Tx, c *call, intent approval.Intent) error {
	before := tx.Before()
	request := approval.Match(before, intent, time.Now())
	if request == nil || !request.IsApproved(before) {
		return unapproved{intent}
	}
	request.Remove(tx)
	var approvers []string
	for _, id := range request.Approvers(before) {
		approvers = append(approvers, longname.Of(before, id))
	}
	detail := fmt.Sprintf("approved by %s: %s", strings.Join(approvers, ", "), request.Summary())
	g.Trail.Append(tx, c.approvalEvent("UseApproval", request, detail))
	return nil
}

// fileIfUnapproved turns [unapproved] into a request and the refusal that names it.
// Any other error it returns as it is.
func (g *Gate) fileIfUnapproved(ctx context.Context, cause error) error {
	waiting, ok := cause.(unapproved) //nolint:errorlint // nothing wraps it
	if !ok {
		return cause
	}
	var refusal *codes.Error
	err := g.Node.Update(ctx, func(tx *cluster.Tx) (err error) {
		request := approval.Match(tx, waiting.intent, time.Now())
		if request == nil {
			if request, err = approval.File(tx, waiting.intent, time.Now()); err != nil {
				return err
			}
			g.Trail.Append(tx, callOf(ctx).approvalEvent("RequestApproval", request, request.Summary()))
		}
		refusal = request.Refusal()
		return nil
	})
	if err != nil {
		return err
	}
	return refusal
}

func (c *call) approvalEvent(action trail.Action, request *approval.Request, detail string) audit.Event {
	e := audit.Event{Action: action, Resource: string(request.ID()), Detail: detail}
	e.User, e.LPAR = c.Credential.Claims()
	return e
}
