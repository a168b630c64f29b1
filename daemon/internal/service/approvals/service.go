// Package approvals lets administrators decide the requests that wait for them, and
// finds the acts that need approval in a change of users, profiles or settings.
package approvals

import (
	"cmp"
	"context"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/approval"
	"github.com/keyplex/keyplex/daemon/internal/audit"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/longname"
	"github.com/keyplex/keyplex/daemon/internal/pki"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
)

const (
	// pageBytes ends a page of requests, of which one may be large.
	pageBytes = 512 << 10
	// sweepBatch bounds one round of the chore.
	sweepBatch = 500
)

// Service implements [api.ApprovalServiceHandler].
type Service struct {
	Gate   *gate.Gate
	Issuer pki.Issuer
}

func maySee(who access.Subject, request *approval.Request) bool {
	return who.Special || who.Auditor || who.ID == request.Requester()
}

// find does not tell a user whether another's request exists.
func find(r cluster.Reader, who access.Subject, id string) (*approval.Request, error) {
	request := approval.Find(r, approval.ID(id), time.Now())
	if request == nil || !maySee(who, request) {
		return nil, codes.NotFound.Because("there is no open request %.40q: it may have been used or rejected, or have expired", id).
			Try("see keyplex approval list")
	}
	return request, nil
}

// ListApprovals lists the open requests that the caller may see, in the order of their IDs.
func (s *Service) ListApprovals(
	ctx context.Context, req *api.ListApprovalsRequest,
) (*api.ListApprovalsResponse, error) {
	view, who, err := s.Gate.Read(ctx)
	if err != nil {
		return nil, err
	}
	var requests []*approval.Request
	if req.GetId() == "" {
		requests = visibleAfter(view, who, approval.ID(req.GetPageToken()))
	} else {
		request, err := find(view, who, req.GetId())
		if err != nil {
			return nil, err
		}
		requests = append(requests, request)
	}
	var reply api.ListApprovalsResponse
	administrators, size := approval.Administrators(view), 0
	for i, request := range requests {
		if size > pageBytes {
			reply.NextPageToken = string(requests[i-1].ID())
			break
		}
		described := request.Describe(view, administrators)
		size += proto.Size(described)
		reply.Approvals = append(reply.Approvals, described)
	}
	return &reply, nil
}

func visibleAfter(r cluster.Reader, who access.Subject, after approval.ID) []*approval.Request {
	var visible []*approval.Request
	for request := range approval.All(r, time.Now()) {
		if request.ID() > after && maySee(who, request) {
			visible = append(visible, request)
		}
	}
	slices.SortFunc(visible, func(a, b *approval.Request) int { return cmp.Compare(a.ID(), b.ID()) })
	return visible
}

// Approve adds the caller's approval to a request.
func (s *Service) Approve(ctx context.Context, req *api.ApproveRequest) (*api.ApproveResponse, error) {
	return gate.Write(ctx, s.Gate, func(tx *cluster.Tx, who access.Subject) (*api.ApproveResponse, error) {
		if err := who.RequireSpecial("approve requests"); err != nil {
			return nil, err
		}
		request, err := find(tx, who, req.GetId())
		if err != nil {
			return nil, err
		}
		if err := request.Approve(tx, who.ID); err != nil {
			return nil, err
		}
		gate.Describe(ctx, string(request.ID()), inWords(request))
		return &api.ApproveResponse{Approval: request.Describe(tx, approval.Administrators(tx))}, nil
	})
}

// Reject ends a request, approved or not. Any one administrator may, and so may the requester.
func (s *Service) Reject(ctx context.Context, req *api.RejectRequest) (*api.RejectResponse, error) {
	return gate.Write(ctx, s.Gate, func(tx *cluster.Tx, who access.Subject) (*api.RejectResponse, error) {
		request, err := find(tx, who, req.GetId())
		if err != nil {
			return nil, err
		}
		if who.ID != request.Requester() {
			if err := who.RequireSpecial("reject another's request"); err != nil {
				return nil, err
			}
		}
		request.Remove(tx)
		gate.Describe(ctx, string(request.ID()), inWords(request))
		return &api.RejectResponse{Approval: request.Describe(tx, nil)}, nil
	})
}

func inWords(request *approval.Request) string {
	return string(request.Requester()) + " asked to " + request.Summary()
}

// ListApprovers shows an administrator or auditor who can approve whose requests.
func (s *Service) ListApprovers(ctx context.Context, _ *api.ListApproversRequest) (*api.ListApproversResponse, error) {
	view, who, err := s.Gate.Read(ctx)
	if err != nil {
		return nil, err
	}
	if !who.Auditor {
		if err := who.RequireSpecial("list the approvers"); err != nil {
			return nil, err
		}
	}
	var reply api.ListApproversResponse
	administrators := approval.Administrators(view)
	for _, person := range administrators {
		described := &api.Approver{Id: longname.Of(view, person.ID)}
		for _, holder := range person.Holders() {
			described.Holders = append(described.Holders, longname.Of(view, holder))
		}
		for _, other := range administrators {
			if person.Link(other) == "" {
				described.ApprovesFor = append(described.ApprovesFor, longname.Of(view, other.ID))
			}
		}
		reply.Approvers = append(reply.Approvers, described)
	}
	return &reply, nil
}

// RemoveLapsed is the chore that removes the requests that can no longer be used.
func (s *Service) RemoveLapsed(ctx context.Context) error {
	node := s.Gate.Node
	if !node.IsLeader() || slices.Collect(approval.Lapsed(node.Local(), time.Now())) == nil {
		return nil
	}
	return node.Update(ctx, func(tx *cluster.Tx) error {
		lapsed := slices.Collect(approval.Lapsed(tx, time.Now()))
		for _, request := range lapsed[:min(len(lapsed), sweepBatch)] {
			request.Remove(tx)
			detail := "asked by " + string(request.Requester())
			event := audit.Event{Action: "ExpireApproval", Resource: string(request.ID()), Detail: detail}
			s.Gate.Trail.Append(tx, event)
		}
		return nil
	})
}
