// Package access decides who may use a resource, by RACF's rules. Where no
// profile covers a resource, nobody may.
package access

import (
	"strings"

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
	// Auditor lets a user read the audit trail and every profile: AUDITOR or ROAUDIT.
	Auditor bool
	// Restricted keeps from a user what is given to everyone.
	Restricted bool
	Groups     []string
	// DefaultGroup is RACF's current connect group. It is empty if Groups is.
	DefaultGroup names.ID
}

// SubjectOf returns a user as it acts from an LPAR.
func SubjectOf(id names.ID, lpar names.LPAR, user *record.User) Subject {
	return Subject{
		ID: id, LPAR: lpar,
		Special:      user.GetSpecial(),
		Auditor:      user.GetAuditor() || user.GetReadOnlyAuditor(),
		Restricted:   user.GetRestricted(),
		Groups:       user.GetGroups(),
		DefaultGroup: names.ID(user.GetDefaultGroup()),
	}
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

// LevelName returns a level as RACF spells it.
func LevelName(l Level) string { return strings.TrimPrefix(l.String(), "LEVEL_") }
