package keyplex

import (
	"cmp"
	"context"

	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// AccessLevels returns the caller's own authority to each of up to 1,000 resources.
func (c *Client) AccessLevels(ctx context.Context, class names.Class, resources ...string) ([]Level, error) {
	reply, err := c.link.Security.CheckAccess(ctx, &api.CheckAccessRequest{Class: string(class), Resources: resources})
	return convert(reply.GetLevels(), func(l api.Level) Level { return levels.words[l] }), err
}

// AccessQuestion asks whether a user has a level of access to a resource.
type AccessQuestion struct {
	User     names.ID
	Class    names.Class
	Resource string
	// Need may be left out for [LevelRead], and LPAR for the caller's own.
	Need Level
	LPAR names.LPAR
}

// AccessExplanation answers an [AccessQuestion].
type AccessExplanation struct {
	Allowed bool  `json:"allowed"`
	Level   Level `json:"level"`
	// Profile covers the resource, and Entry is the one in it that decided. There may be neither.
	Profile names.Profile `json:"profile"`
	Entry   *Permit       `json:"entry"`
	Reason  string        `json:"reason"`
	// Conditional are the entries that would give more if their condition held.
	Conditional []Permit `json:"conditional"`
	// Commands are the RACF commands that would turn the answer around.
	Commands []string `json:"commands"`
}

// ExplainAccess answers users about themselves, and administrators and auditors about anyone.
func (c *Client) ExplainAccess(ctx context.Context, q AccessQuestion) (AccessExplanation, error) {
	need, err := levels.number(cmp.Or(q.Need, LevelRead))
	if err != nil {
		return AccessExplanation{}, err
	}
	reply, err := c.link.Security.ExplainAccess(ctx, &api.ExplainAccessRequest{
		User: string(q.User), Lpar: string(q.LPAR), Class: string(q.Class), Resource: q.Resource, Need: need,
	})
	e := AccessExplanation{
		Allowed: reply.GetAllowed(), Level: levels.words[reply.GetLevel()], Profile: names.Profile(reply.GetProfile()),
		Reason: reply.GetReason(), Conditional: convert(reply.GetConditional(), permitOf), Commands: reply.GetCommands(),
	}
	if reply.GetEntry() != nil {
		e.Entry = new(permitOf(reply.GetEntry()))
	}
	return e, err
}
