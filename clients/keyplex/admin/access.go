package admin

import (
	"context"
	"strings"

	"github.com/keyplex/keyplex/clients/internal/direct"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// AccessChange says whose access is to change, and to what.
type AccessChange struct {
	// ID is a user, a group, or [names.Everyone].
	ID      names.ID
	Class   names.Class
	Profile names.Profile
	// Everywhere makes the change for all the names that Profile matches, also where a closer
	// profile decides. A revocation then also bars the ID where a group or UACC would admit it.
	Everywhere bool
}

// AccessResult is the profile after a change, and how far the change went.
type AccessResult struct {
	keyplex.AccessProfile
	// Changed are the other profiles that were changed too, and MoreChanged counts those left out.
	Changed     []names.Profile `json:"changed,omitempty"`
	MoreChanged int             `json:"more_changed,omitempty"`
	// Unreached is empty if the ID has just what was asked for, to every name that the profile matches.
	Unreached     []Shortfall `json:"unreached,omitempty"`
	MoreUnreached int         `json:"more_unreached,omitempty"`
}

// Shortfall is a place that a change did not reach.
type Shortfall struct {
	// Profile is empty if it is not about a profile, or the user may not list that profile.
	Profile names.Profile `json:"profile,omitempty"`
	Reason  string        `json:"reason"`
	// Mendable says that [AccessChange.Everywhere] would reach it.
	Mendable bool `json:"mendable"`
}

// Grant sets an ID's level, and changes nobody else's.
func Grant(ctx context.Context, c *keyplex.Client, change AccessChange, level keyplex.Level) (AccessResult, error) {
	number := api.Level(api.Level_value["LEVEL_"+strings.ToUpper(string(level))])
	if number == api.Level_LEVEL_UNSPECIFIED {
		return AccessResult{}, codes.Invalid.Because("there is no access level %.40q", level).
			Try("use one of: none, execute, read, update, control, alter")
	}
	return setPermit(ctx, c, change, number)
}

// Revoke takes an ID's entry away. The result says where the ID has access all the same.
func Revoke(ctx context.Context, c *keyplex.Client, change AccessChange) (AccessResult, error) {
	return setPermit(ctx, c, change, api.Level_LEVEL_UNSPECIFIED)
}

func setPermit(
	ctx context.Context, c *keyplex.Client, change AccessChange, level api.Level,
) (result AccessResult, _ error) {
	service := direct.Service(c, api.NewSecurityServiceClient)
	request := &api.SetPermitRequest{
		Class: string(change.Class), Profile: string(change.Profile), Everywhere: change.Everywhere,
		Permit: &api.Permit{Id: string(change.ID), Level: level},
	}
	for {
		reply, err := service.SetPermit(ctx, request)
		if err != nil {
			return result, err
		}
		reach := reply.GetReach()
		result.AccessProfile = keyplex.AccessProfileOf(reply.GetProfile())
		if reach == nil && change.Everywhere {
			return result, codes.NotReady.Because("only profile %s is changed: the node is too old to go further", result.Name).
				Try("upgrade keyplexd on every node, and do it again")
		}
		for _, name := range reach.GetChanged() {
			result.Changed = append(result.Changed, names.Profile(name))
		}
		result.MoreChanged += int(reach.GetMoreChanged())
		if reach.GetUnfinished() {
			continue
		}
		for _, s := range reach.GetUnreached() {
			shortfall := Shortfall{
				Profile:  names.Profile(s.GetProfile()),
				Reason:   s.GetReason(),
				Mendable: s.GetMendable(),
			}
			result.Unreached = append(result.Unreached, shortfall)
		}
		result.MoreUnreached = int(reach.GetMoreUnreached())
		return result, nil
	}
}
