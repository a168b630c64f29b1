// Package policy serves a cluster's users, groups, profiles and data classes as one file.
//
// It has no rule of authority of its own. It works out the commands that would make
// the cluster match a file, and runs them as the caller, all in one transaction. A diff
// is the same run in a transaction that is thrown away, so the two cannot disagree.
package policy

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/approval"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/policyfile"
	"github.com/keyplex/keyplex/daemon/internal/service/security"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
)

// Service implements [api.PolicyServiceHandler].
type Service struct {
	Gate     *gate.Gate
	Security *security.Service
}

// anyAdministrator is no user, so no rule that keeps a user from acting on itself applies to it.
var anyAdministrator = access.Subject{Special: true}

// ExportPolicy gives an administrator or auditor all of it, and others the part that they may change.
func (s *Service) ExportPolicy(ctx context.Context, _ *api.ExportPolicyRequest) (*api.ExportPolicyResponse, error) {
	view, who, err := s.Gate.Read(ctx)
	if err != nil {
		return nil, err
	}
	var text []byte
	_, err = view.Edit(func(tx *cluster.Tx) (err error) {
		text, err = export(s.tables(tx, who)).Marshal()
		return err
	})
	return &api.ExportPolicyResponse{File: string(text)}, err
}

// DiffPolicy returns what ApplyPolicy would do. To an auditor it says what an administrator's would.
func (s *Service) DiffPolicy(ctx context.Context, req *api.DiffPolicyRequest) (*api.DiffPolicyResponse, error) {
	view, who, err := s.Gate.Read(ctx)
	if err != nil {
		return nil, err
	}
	file, err := policyfile.Parse(req.GetFile())
	if err != nil {
		return nil, err
	}
	if who.Auditor && !who.Special {
		who = anyAdministrator
	}
	var reply api.DiffPolicyResponse
	_, err = view.Edit(func(tx *cluster.Tx) (err error) {
		reply.Plan, err = converge(ctx, s.tables(tx, who), file, req.GetPrune())
		return err
	})
	return &reply, explainSize(err)
}

// ApplyPolicy makes all the changes that a file asks for, or none.
// The file has one audit record, and so has each object that it changes.
func (s *Service) ApplyPolicy(ctx context.Context, req *api.ApplyPolicyRequest) (*api.ApplyPolicyResponse, error) {
	file, parseErr := policyfile.Parse(req.GetFile())
	summary := fmt.Sprintf("sha256=%x prune=%t", sha256.Sum256(req.GetFile()), req.GetPrune())
	gate.Describe(ctx, "", summary)
	reply, err := gate.Write(ctx, s.Gate, func(tx *cluster.Tx, who access.Subject) (*api.ApplyPolicyResponse, error) {
		if parseErr != nil {
			return nil, parseErr
		}
		tables := s.tables(tx, who)
		plan, err := converge(ctx, tables, file, req.GetPrune())
		if err != nil {
			return nil, err
		}
		if err := s.guardOwnRights(ctx, tables); err != nil {
			return nil, err
		}
		for _, change := range plan.GetChanges() {
			s.Gate.Trail.Append(tx, gate.Event(ctx, resourceOf(change), describe(change)))
		}
		lines := []string{fmt.Sprintf("%s changes=%d", summary, len(plan.GetChanges()))}
		if approval.IsOn(tx) {
			// An approver reads this, and an approval holds only while it stays the same.
			for _, change := range plan.GetChanges() {
				lines = append(lines, describe(change))
			}
		}
		gate.Describe(ctx, "", strings.Join(lines, " | "))
		return &api.ApplyPolicyResponse{Plan: plan}, nil
	})
	return reply, explainSize(err)
}

// guardOwnRights asks for approval of rights that the caller gains, also through a group that the same file puts it in.
func (s *Service) guardOwnRights(ctx context.Context, t tables) error {
	groups := state.Users.Get(t.tx, t.who.ID).GetGroups()
	for _, h := range *t.gains {
		if h.Holder != t.who.ID && !slices.Contains(groups, string(h.Holder)) {
			continue
		}
		holder := t.nameOf(string(h.Holder))
		const act = "grant %s the rights %s to the keys %s"
		if err := s.Gate.RequireApproval(ctx, t.tx, act, holder, h.Rights, h.Scope); err != nil {
			return err
		}
	}
	return nil
}

// resourceOf returns the bare name of what is changed, by which the audit trail is searched.
func resourceOf(change *api.PolicyChange) string {
	return change.GetObject()[strings.LastIndexByte(change.GetObject(), ' ')+1:]
}

func describe(change *api.PolicyChange) string {
	heading := gate.Word(change.GetAction()) + " " + change.GetObject()
	return strings.Join(append([]string{heading}, change.GetDetails()...), "; ")
}

func explainSize(err error) error {
	if !errors.Is(err, cluster.ErrTooLarge) {
		return err
	}
	return codes.Invalid.Because("the policy changes more than one transaction can hold, and nothing was changed").
		Try("apply it in parts without --prune, users first, and then whole")
}
