// Package access decides who may use a resource, by RACF's rules. Where no
// profile covers a resource, nobody may.
package access

import (
	"cmp"
	"slices"
	"strings"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// Level is an access authority. Each includes those below it.
type Level = keyplexv1.Level

// The levels that Keyplex asks for.
const (
	None    = keyplexv1.Level_LEVEL_NONE
	Read    = keyplexv1.Level_LEVEL_READ
	Update  = keyplexv1.Level_LEVEL_UPDATE
	Control = keyplexv1.Level_LEVEL_CONTROL
	Alter   = keyplexv1.Level_LEVEL_ALTER
)

// Subject is an authenticated user.
type Subject struct {
	ID   names.ID
	LPAR names.LPAR
	// Special lets a user administer. It gives no access to data or keys.
	Special bool
	Groups  []string
}

// RequireSpecial refuses a user who is no administrator the action.
func (who Subject) RequireSpecial(action string) error {
	if who.Special {
		return nil
	}
	return codes.Denied.Because("%s may not %s", who.ID, action).Try("ask an administrator, a user with the SPECIAL attribute")
}

// Resource is something that a profile can protect.
type Resource struct {
	Class names.Class
	Name  string
}

// DataSet returns the resource that guards a data set.
func DataSet(name names.DataSet) Resource { return Resource{names.ClassDataSet, string(name)} }

// Key returns the resource that guards a key label.
func Key(label names.KeyLabel) Resource { return Resource{names.ClassKeys, string(label)} }

// Decision is a user's authority to a resource.
type Decision struct {
	// Profile decided, or is nil if none covers the resource.
	Profile *record.Profile
	Level   Level

	who      names.ID
	resource Resource
}

// Decide finds a user's authority to a resource.
func Decide(r cluster.Reader, who Subject, resource Resource) Decision {
	profile := Covering(r, resource)
	return Decision{Profile: profile, Level: granted(profile, who), who: who.ID, resource: resource}
}

// granted takes the first of: the user's own entry, the highest of its
// groups' entries, the entry for everyone, and the universal access.
func granted(profile *record.Profile, who Subject) Level {
	var ofGroups, ofEveryone Level
	for _, permit := range profile.GetPermits() {
		switch id := permit.GetId(); {
		case id == string(who.ID):
			return permit.GetLevel()
		case id == string(names.Everyone):
			ofEveryone = permit.GetLevel()
		case slices.Contains(who.Groups, id):
			ofGroups = max(ofGroups, permit.GetLevel())
		}
	}
	return cmp.Or(ofGroups, ofEveryone, profile.GetUacc(), None)
}

// Require fails with code unless the user has the level, and names the
// command that would give it.
func (d Decision) Require(need Level, code codes.Code) error {
	if d.Level >= need {
		return nil
	}
	reason := "no profile covers it"
	if d.Profile != nil {
		reason = "profile " + d.Profile.GetName() + " gives " + levelName(d.Level)
	}
	return code.Because("%s needs %s authority to %s, and %s", d.who, levelName(need), d.resource, reason).
		Try("an administrator can run: keyplex access grant %s %s %s --level %s",
			names.Quote(d.who), d.resource.Class, names.Quote(d.resource.Name), strings.ToLower(levelName(need)))
}

func (r Resource) String() string {
	switch r.Class {
	case names.ClassDataSet:
		return "data set " + r.Name
	case names.ClassKeys:
		return "key label " + r.Name
	default:
		return string(r.Class) + " " + r.Name
	}
}

func levelName(l Level) string { return strings.TrimPrefix(l.String(), "LEVEL_") }
