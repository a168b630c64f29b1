package security

import (
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/state"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// This file has one rule: what an administrator has taken away or tightened, only an
// administrator gives back or loosens. What an administrator has given, an owner may take away.

// holder returns who has just what an ID is given: the user, a member of that group alone, or anyone.
func (c *change) holder(id names.ID) access.Subject {
	if id == names.Everyone {
		return access.Subject{}
	}
	holder, known := c.holders[id]
	if known {
		return holder
	}
	holder = access.Subject{Groups: []string{string(id)}}
	if user := state.Users.Get(c.tx, id); user != nil {
		holder = access.SubjectOf(id, "", user)
	}
	if c.holders == nil {
		c.holders = map[names.ID]access.Subject{}
	}
	c.holders[id] = holder
	return holder
}

// conditionsFor returns the empty condition, and those of a profile's entries that can count for a user.
func conditionsFor(p *record.Profile, who access.Subject) []access.Condition {
	conditions := []access.Condition{""}
	for _, permit := range p.GetPermits() {
		id, when := permit.GetId(), access.Condition(permit.GetWhen())
		if when != "" && (id == string(who.ID) || id == string(names.Everyone) || slices.Contains(who.Groups, id)) {
			conditions = append(conditions, when)
		}
	}
	return conditions
}

// gains reports whether, under some condition, a user comes to have more than before, and more than floor.
func gains(
	before *record.Profile, was access.Subject, after *record.Profile, is access.Subject, floor access.Level,
) bool {
	conditions := slices.Concat(conditionsFor(before, was), conditionsFor(after, is))
	return slices.ContainsFunc(conditions, func(when access.Condition) bool {
		return access.Consult(after, is, when).Level > max(floor, access.Consult(before, was, when).Level)
	})
}

// setLimits records how far an administrator's edit lowers each of the IDs, and forgets that for those it raises.
func (c *change) setLimits(before, after *record.Profile, ids []names.ID) {
	if before == nil {
		before = new(record.Profile)
	}
	for _, id := range ids {
		was, now := entriesOf(before, id), entriesOf(after, id)
		barred := slices.ContainsFunc(now, func(p *api.Permit) bool {
			return p.GetWhen() == "" &&
				p.GetLevel() == access.None
		})
		lowered := barred || highest(now) < highest(was)
		if !lowered && highest(now) < access.Alter {
			holder := c.holder(id)
			lowered = gains(after, holder, before, holder, access.None)
		}
		unchanged := len(now) == len(was) && highest(now) == highest(was) && before.GetUacc() == after.GetUacc()
		if unchanged && !lowered {
			continue
		}
		after.Limits = slices.DeleteFunc(after.Limits, func(l *api.Permit) bool { return l.GetId() == string(id) })
		if lowered {
			after.Limits = append(
				after.Limits,
				&api.Permit{Id: string(id), Level: access.Consult(after, c.holder(id)).Level},
			)
		}
	}
}

func highest(entries []*api.Permit) access.Level {
	level := access.None
	for _, p := range entries {
		level = max(level, p.GetLevel())
	}
	return level
}

// checkOverruled refuses, to all but administrators, that after takes the place of before
// for some names, if that undoes what an administrator has done there or on a wider pattern.
func (c *change) checkOverruled(class names.Class, before, after *record.Profile) error {
	if c.who.Special {
		return nil
	}
	if err := checkPolicyKept(before, after); err != nil {
		return err
	}
	narrower := after
	if before != nil && (after == nil || access.Outranks(nameOf(before), nameOf(after))) {
		narrower = before
	}
	for _, limiting := range append(access.Wider(c.tx, class, nameOf(narrower)), narrower) {
		for _, limit := range limiting.GetLimits() {
			holder := c.holder(names.ID(limit.GetId()))
			if gains(before, holder, after, holder, limit.GetLevel()) {
				return errLimited(limiting, limit)
			}
		}
	}
	return nil
}

func errLimited(p *record.Profile, limit *api.Permit) error {
	id, level := names.Quote(limit.GetId()), strings.ToLower(access.LevelName(limit.GetLevel()))
	return access.ErrOverruled("lowered %s to %s in profile %s", limit.GetId(), level, p.GetName()).
		Try("ask an administrator; or, to admit others but not %s, first grant it --level %s", id, level)
}

func checkPolicyKept(before, after *record.Profile) error {
	const open = api.Protection_PROTECTION_UNSPECIFIED
	name, least := before.GetName(), before.GetLeastProtection()
	switch {
	case before.GetDataKey() != "" && after.GetDataKey() != before.GetDataKey():
		return access.ErrOverruled("set the DATAKEY of profile %s", name)
	case before.GetEncryptTypes() != nil && !proto.Equal(after.GetEncryptTypes(), before.GetEncryptTypes()):
		return access.ErrOverruled("set the ENCRYPTTYPES of profile %s", name)
	case access.IsGated(before) && !before.GetGatedByOwner() && !sameGate(before, after):
		return access.ErrOverruled("made profile %s demand a validated boot", name)
	case least != open && (after.GetLeastProtection() == open || after.GetLeastProtection() > least):
		return access.ErrOverruled("tightened the protection of %s", name)
	}
	return nil
}

// inheritPolicy gives a user's new data set profile what administrators have set on the pattern that it hides.
func (c *change) inheritPolicy(profile, hidden *record.Profile) {
	profile.CopiedFrom, profile.DataKey, profile.EncryptTypes = hidden.GetName(), hidden.GetDataKey(), hidden.GetEncryptTypes()
	if access.IsGated(hidden) {
		profile.ApplData, profile.GatedByOwner = hidden.GetApplData(), hidden.GetGatedByOwner()
	}
	for _, wider := range access.Wider(c.tx, names.ClassDataSet, nameOf(profile)) {
		for _, limit := range wider.GetLimits() {
			if id := names.ID(limit.GetId()); highest(entriesOf(profile, id)) > limit.GetLevel() {
				access.SetPermit(profile, id, limit.GetLevel())
			}
		}
	}
}

// checkMayDelete refuses a user's deletion of a profile that holds an administrator's decision.
func (c *change) checkMayDelete(class names.Class, profile *record.Profile) error {
	if c.who.Special {
		return nil
	}
	if limits := profile.GetLimits(); limits != nil {
		return errLimited(profile, limits[0])
	}
	whole, partial := access.Beneath(c.tx, class, nameOf(profile))
	for _, successor := range append(partial, whole) {
		if err := c.checkOverruled(class, profile, successor); err != nil {
			return err
		}
	}
	return nil
}

// setRevoked bars a user or lets it back in. An owner lifts only a bar that an owner has set.
func setRevoked(who access.Subject, id names.ID, user *record.User, revoked bool) error {
	byAdministrator := user.GetRevoked() && !user.GetRevokedByOwner()
	if byAdministrator && !revoked && !who.Special {
		return access.ErrOverruled("revoked user %s", id)
	}
	user.Revoked, user.RevokedByOwner = revoked, revoked && !who.Special && !byAdministrator
	return nil
}

// checkMembership refuses a group's owner a change of a user's groups that puts it back where an
// administrator has taken it out, or gets it past a limit: its own, or that of a group that it leaves.
func (c *change) checkMembership(id, group names.ID, before, after *record.User) error {
	if c.who.Special {
		return nil
	}
	if slices.Contains(before.GetRemovedFrom(), string(group)) {
		return access.ErrOverruled("taken %s out of group %s", id, group)
	}
	was, is := access.SubjectOf(id, "", before), access.SubjectOf(id, "", after)
	left := len(is.Groups) < len(was.Groups)
	for key, limiting := range state.Profiles.All(c.tx) {
		for _, limit := range limiting.GetLimits() {
			if limit.GetId() != string(id) && (!left || limit.GetId() != string(group)) {
				continue
			}
			for _, p := range append(access.Closer(c.tx, access.ClassOf(key), nameOf(limiting)), limiting) {
				if gains(p, was, p, is, limit.GetLevel()) {
					return access.ErrOverruled(
						"lowered %s in a profile where this would give %s more", limit.GetId(), id,
					)
				}
			}
		}
	}
	return nil
}
