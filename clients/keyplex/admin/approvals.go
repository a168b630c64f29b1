package admin

import (
	"context"
	"errors"
	"iter"
	"time"

	"github.com/keyplex/keyplex/clients/internal/direct"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// Approvals is "off", or how many people a dangerous act takes, the one who asks included.
// While it is on, such a call fails with [codes.ApprovalNeeded], and succeeds if it is
// repeated once its [Request] is approved.
const Approvals SettingName = "approvals"

// RequestID names a request for approval.
type RequestID string

// Request is a call that waits for approval, or has it and has not been repeated yet.
type Request struct {
	ID        RequestID `json:"id"`
	Requester names.ID  `json:"requester"`
	// Call is the call as the audit trail would have it.
	Call string `json:"call"`
	// Acts has each thing in the call that needs approval, in plain words.
	Acts    []string  `json:"acts"`
	Created time.Time `json:"created"`
	// Expires is when it must have been both approved and used.
	Expires    time.Time  `json:"expires"`
	ApprovedBy []names.ID `json:"approved_by"`
	// Missing is how many more approvals it needs.
	Missing int `json:"missing"`
	// CanApprove lists the administrators who could give the next.
	CanApprove []names.ID `json:"can_approve"`
}

func requestOf(a *api.Approval) Request {
	return Request{
		ID:         RequestID(a.GetId()),
		Requester:  names.ID(a.GetRequester()),
		Call:       a.GetCall(),
		Acts:       a.GetActs(),
		Created:    a.GetCreated().AsTime(),
		Expires:    a.GetExpires().AsTime(),
		ApprovedBy: idsOf(a.GetApprovedBy()),
		Missing:    int(a.GetMissing()),
		CanApprove: idsOf(a.GetCanApprove()),
	}
}

func idsOf(all []string) []names.ID {
	ids := make([]names.ID, len(all))
	for i, id := range all {
		ids[i] = names.ID(id)
	}
	return ids
}

func approvals(c *keyplex.Client) api.ApprovalServiceClient {
	return direct.Service(c, api.NewApprovalServiceClient)
}

// RequestOf returns the request that a call has left, if it failed for want of approval.
func RequestOf(err error) (RequestID, bool) {
	refusal, ok := codes.From(err)
	if !ok || refusal.Code != codes.ApprovalNeeded {
		return "", false
	}
	return RequestID(refusal.Approval), true
}

// Requests yields every open request to an administrator or auditor, and to others their own.
func Requests(ctx context.Context, c *keyplex.Client) iter.Seq2[Request, error] {
	return func(yield func(Request, error) bool) {
		for token, more := "", true; more; more = token != "" {
			reply, err := approvals(c).ListApprovals(ctx, &api.ListApprovalsRequest{PageToken: token})
			if err != nil {
				yield(Request{}, err)
				return
			}
			for _, a := range reply.GetApprovals() {
				if !yield(requestOf(a), nil) {
					return
				}
			}
			token = reply.GetNextPageToken()
		}
	}
}

// GetRequest returns one open request.
func GetRequest(ctx context.Context, c *keyplex.Client, id RequestID) (Request, error) {
	if id == "" {
		return Request{}, codes.Invalid.Because("the ID of the request is empty").Try("see keyplex approval list")
	}
	reply, err := approvals(c).ListApprovals(ctx, &api.ListApprovalsRequest{Id: string(id)})
	if err != nil {
		return Request{}, err
	}
	if len(reply.GetApprovals()) != 1 {
		return Request{}, errors.New("the node's reply does not have the one request that was asked for")
	}
	return requestOf(reply.GetApprovals()[0]), nil
}

// Approve adds the caller's approval. The act is done when its requester repeats the call.
func Approve(ctx context.Context, c *keyplex.Client, id RequestID) (Request, error) {
	reply, err := approvals(c).Approve(ctx, &api.ApproveRequest{Id: string(id)})
	return requestOf(reply.GetApproval()), err
}

// Reject ends a request, approved or not. It takes an administrator, or the requester.
func Reject(ctx context.Context, c *keyplex.Client, id RequestID) (Request, error) {
	reply, err := approvals(c).Reject(ctx, &api.RejectRequest{Id: string(id)})
	return requestOf(reply.GetApproval()), err
}

// AwaitApproval returns once a request has all its approvals. If it is rejected or
// expires, the error is [codes.NotFound].
func AwaitApproval(ctx context.Context, c *keyplex.Client, id RequestID) (Request, error) {
	const pause = 500 * time.Millisecond
	for {
		request, err := GetRequest(ctx, c, id)
		if err != nil || request.Missing == 0 {
			return request, err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return request, ctx.Err()
		}
	}
}

// Approver is an administrator.
type Approver struct {
	ID names.ID `json:"id"`
	// Holders are the other users who may have one of its credentials, because they made it.
	Holders []names.ID `json:"holders"`
	// ApprovesFor lists the administrators whose requests it can approve.
	ApprovesFor []names.ID `json:"approves_for"`
}

// Approvers lists the administrators. It takes an administrator or an auditor.
func Approvers(ctx context.Context, c *keyplex.Client) ([]Approver, error) {
	reply, err := approvals(c).ListApprovers(ctx, &api.ListApproversRequest{})
	var all []Approver
	for _, a := range reply.GetApprovers() {
		all = append(
			all,
			Approver{ID: names.ID(a.GetId()), Holders: idsOf(a.GetHolders()), ApprovesFor: idsOf(a.GetApprovesFor())},
		)
	}
	return all, err
}
