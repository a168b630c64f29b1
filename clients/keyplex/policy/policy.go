// Package policy keeps a cluster's users, groups, profiles and data classes as one YAML file.
//
// [Export] writes the file, [Diff] says what [Apply] would do with one, and Apply
// does all of that or nothing. An error in a file names its line.
package policy

import (
	"context"

	"github.com/keyplex/keyplex/clients/internal/direct"
	"github.com/keyplex/keyplex/clients/keyplex"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
)

// Options say how a file is applied.
type Options struct {
	// Prune also removes what the file's sections leave out. Without it, that stays.
	Prune bool
}

// Plan is what a file changes.
type Plan struct {
	Changes []Change `json:"changes"`
	// KeptCount is how many things [Options.Prune] would remove besides. Kept has the first 100.
	KeptCount int      `json:"kept_count"`
	Kept      []string `json:"kept"`
}

// Change is what happens to one user, group, profile or the like.
type Change struct {
	Action Action `json:"action"`
	// Object is, for example, "DATASET profile PAY.**".
	Object string `json:"object"`
	// Line is where the file has the object, or 0 if it is removed.
	Line int `json:"line,omitempty"`
	// Details are for people to read, one for each attribute or entry.
	Details []string `json:"details,omitempty"`
}

// Action is the kind of a change.
type Action string

// The actions.
const (
	Add    Action = "add"
	Update Action = "change"
	Remove Action = "remove"
)

var actions = map[api.PolicyAction]Action{
	api.PolicyAction_POLICY_ACTION_ADD:    Add,
	api.PolicyAction_POLICY_ACTION_CHANGE: Update,
	api.PolicyAction_POLICY_ACTION_REMOVE: Remove,
}

// Export returns the policy in force: all of it to an administrator or auditor,
// and to others the part that they may change. The same policy always gives the same bytes.
func Export(ctx context.Context, c *keyplex.Client) ([]byte, error) {
	reply, err := direct.Service(c, api.NewPolicyServiceClient).ExportPolicy(ctx, &api.ExportPolicyRequest{})
	return []byte(reply.GetFile()), err
}

// Diff returns what [Apply] would do, or the error that it would meet.
func Diff(ctx context.Context, c *keyplex.Client, file []byte, o Options) (Plan, error) {
	request := &api.DiffPolicyRequest{File: file, Prune: o.Prune}
	reply, err := direct.Service(c, api.NewPolicyServiceClient).DiffPolicy(ctx, request)
	return planOf(reply.GetPlan()), err
}

// Apply makes the cluster match a file, and returns what it changed.
func Apply(ctx context.Context, c *keyplex.Client, file []byte, o Options) (Plan, error) {
	request := &api.ApplyPolicyRequest{File: file, Prune: o.Prune}
	reply, err := direct.Service(c, api.NewPolicyServiceClient).ApplyPolicy(ctx, request)
	return planOf(reply.GetPlan()), err
}

func planOf(wire *api.PolicyPlan) Plan {
	plan := Plan{Changes: []Change{}, KeptCount: int(wire.GetKeptCount()), Kept: append([]string{}, wire.GetKept()...)}
	for _, c := range wire.GetChanges() {
		plan.Changes = append(plan.Changes, Change{
			Action: actions[c.GetAction()], Object: c.GetObject(), Line: int(c.GetLine()), Details: c.GetDetails(),
		})
	}
	return plan
}
