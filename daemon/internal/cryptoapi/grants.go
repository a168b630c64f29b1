package cryptoapi

import (
	"slices"
	"time"

	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/keyring"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// grants is the authority on which an operation rests. One that lasts several
// calls shows it again at each.
type grants struct {
	keys   []pin
	legacy string // what is broken, if anything
	device bool
}

// A pin tells a stored key from a later one with its label.
type pin struct {
	label    names.KeyLabel
	created  time.Time
	released bool // its profile let it out of the token
}

func (c *call) renew(g grants) error {
	for _, p := range g.keys {
		protection, err := c.renewKey(p)
		if err != nil {
			return err
		}
		if p.released && protection == api.Protection_PROTECTION_TOKEN {
			return codes.ProviderConflict.Because("key %s may no longer leave the token", p.label).Try("begin the operation again")
		}
	}
	c.grants.keys = slices.Clone(g.keys)
	if g.device {
		if err := c.useDevice(); err != nil {
			return err
		}
	}
	return c.useLegacyIf(g.legacy != "", g.legacy)
}

func (c *call) renewKey(p pin) (api.Protection, error) {
	protection, err := c.useLabel(p.label, access.Read)
	if err == nil && !state.StoredKeys.Get(c.view, p.label).GetCreated().AsTime().Equal(p.created) {
		err = codes.KeyGone.Because("key %s was deleted since the context took it", p.label).Try("create the context again")
	}
	return protection, err
}

// useLabel makes no exception for an administrator.
func (c *call) useLabel(label names.KeyLabel, need access.Level) (api.Protection, error) {
	gate.Describe(c.ctx, string(label), "")
	decision := access.Decide(c.view, c.who, access.Key(label))
	return access.ProtectionOf(decision.Profile), decision.Require(need, codes.Denied)
}

// useDevice lets an administrator use any token, as *ALLOBJ does.
func (c *call) useDevice() error {
	c.grants.device = true
	if c.who.Special {
		return nil
	}
	device := access.Resource{Class: names.ClassFacility, Name: "KEYPLEX.DEVICE." + names.Fold(string(c.node))}
	return access.Decide(c.view, c.who, device).Require(access.Read, codes.NoDeviceAuthority)
}

func (c *call) useLegacyIf(broken bool, what string) error {
	if !broken {
		return nil
	}
	c.grants.legacy = what
	refusal, refused := codes.From(access.Decide(c.view, c.who, keyring.Legacy).Require(access.Read, codes.NotAllowed))
	if !refused {
		return nil
	}
	return codes.NotAllowed.Because("%s is not safe: %s", what, refusal.Cause).Try("use something stronger; or %s", refusal.Remedy)
}
