package approval

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/longname"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// A Request is an [Intent] that has been filed, with the approvals that it has so far.
type Request struct{ stored *record.ApprovalRequest }

// ID returns the request's name.
func (q *Request) ID() ID { return ID(q.stored.GetId()) }

// Requester returns who asked.
func (q *Request) Requester() names.ID { return names.ID(q.stored.GetRequester().GetId()) }

// Summary returns the acts as one sentence.
func (q *Request) Summary() string { return strings.Join(q.stored.GetActs(), "; ") }

func (q *Request) key() string { return string(q.Requester()) + " " + q.stored.GetId() }

func (q *Request) save(tx *cluster.Tx) { requests.Put(tx, q.key(), q.stored) }

// Remove ends the request, because it has been used or rejected, or has lapsed.
func (q *Request) Remove(tx *cluster.Tx) { requests.Delete(tx, q.key()) }

// isOpen also ends a request that a wrong clock has dated far ahead.
func (q *Request) isOpen(r cluster.Reader, now time.Time) bool {
	left := q.stored.GetExpires().AsTime().Sub(now)
	return left > 0 && left < 2*Lifetime && isCurrent(r, q.stored.GetRequester())
}

func signatory(r cluster.Reader, id names.ID) *record.Signatory {
	return &record.Signatory{Id: string(id), Epoch: state.Users.Get(r, id).GetEpoch()}
}

// isCurrent reports whether the user still has the credentials with which it signed.
func isCurrent(r cluster.Reader, s *record.Signatory) bool {
	user := state.Users.Get(r, names.ID(s.GetId()))
	return user != nil && user.GetEpoch() == s.GetEpoch()
}

// Approvers returns those whose approval counts now: they are still administrators,
// and none may be the same person as the requester or another of them.
func (q *Request) Approvers(r cluster.Reader) []names.ID {
	var counted []names.ID
	for _, s := range q.stored.GetApprovers() {
		id := names.ID(s.GetId())
		if isCurrent(r, s) && q.checkApprover(r, id, counted) == nil {
			counted = append(counted, id)
		}
	}
	return counted
}

// IsApproved reports whether the requester may now make the call.
func (q *Request) IsApproved(r cluster.Reader) bool { return len(q.Approvers(r)) >= Needed(r) }

// Approve adds an administrator's approval.
func (q *Request) Approve(tx *cluster.Tx, id names.ID) error {
	counted := q.Approvers(tx)
	if err := q.checkApprover(tx, id, counted); err != nil {
		return err
	}
	q.stored.Approvers = nil
	for _, approver := range append(counted, id) {
		q.stored.Approvers = append(q.stored.Approvers, signatory(tx, approver))
	}
	q.save(tx)
	return nil
}

func (q *Request) checkApprover(r cluster.Reader, id names.ID, earlier []names.ID) error {
	const another = "ask another administrator; keyplex approval list shows who can approve it"
	switch {
	case !IsAdministrator(state.Users.Get(r, id)):
		return codes.Denied.Because("%s is no administrator", id).Try(another)
	case id == q.Requester():
		return codes.Denied.Because("%s may not approve its own request", id).Try(another)
	case slices.Contains(earlier, id):
		return codes.Exists.Because("%s has approved request %s already", id, q.ID()).Try("see keyplex approval list")
	}
	approver := PersonOf(r, id)
	for _, other := range append([]names.ID{q.Requester()}, earlier...) {
		if link := approver.Link(PersonOf(r, other)); link != "" {
			return codes.Denied.Because("%s may not approve request %s: %s", id, q.ID(), link).Try(another)
		}
	}
	return nil
}

// Refusal tells the requester that the call waits.
func (q *Request) Refusal() *codes.Error {
	const shown = 3
	acts := q.stored.GetActs()
	summary := strings.Join(acts[:min(shown, len(acts))], "; ")
	if len(acts) > shown {
		summary += fmt.Sprintf("; and %d more", len(acts)-shown)
	}
	refusal := codes.ApprovalNeeded.Because(
		"nothing was done yet: request %s waits for approval to %s", q.ID(), summary,
	)
	refusal.Approval = string(q.ID())
	return refusal.Try("have another administrator run: keyplex approval approve %s; then repeat this command", q.ID())
}

// Describe returns the request as the API shows it. The administrators are those of [Administrators].
func (q *Request) Describe(r cluster.Reader, administrators []Person) *api.Approval {
	approvers := q.Approvers(r)
	described := &api.Approval{
		Id:        q.stored.GetId(),
		Requester: longname.Of(r, q.Requester()),
		Call:      q.stored.GetCall(),
		Acts:      q.stored.GetActs(),
		Created:   q.stored.GetCreated(),
		Expires:   q.stored.GetExpires(),
		Missing:   uint32(max(0, Needed(r)-len(approvers))),
	}
	for _, id := range approvers {
		described.ApprovedBy = append(described.ApprovedBy, longname.Of(r, id))
	}
	for _, administrator := range administrators {
		if described.Missing > 0 && q.checkApprover(r, administrator.ID, approvers) == nil {
			described.CanApprove = append(described.CanApprove, longname.Of(r, administrator.ID))
		}
	}
	return described
}
