package approvals

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/approval"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/protocol/names"
)

// BOSS makes the changes, and has enrolled MOLE. OTHER is somebody else.
var (
	circle   = []names.ID{"BOSS", "MOLE"}
	grantees = []names.ID{"BOSS", "MOLE", "OTHER", "G1", "G2", names.Everyone}
	levels   = []access.Level{access.None, access.Read, access.Alter}
	classes  = []names.Class{names.ClassDataSet, names.ClassFacility}

	resources = []string{"A", "AB", "A.B", "A.C", "A.BC", "A.B.C", "A.C.C", "AB.C", "A.B.C.D"}
	patterns  = []string{
		"**",
		"*",
		"A*",
		"A%",
		"A.**",
		"A.*",
		"A.%",
		"A.B*",
		"A.B.**",
		"A.*.C",
		"A.**.C",
		"AB.*",
		"*.C",
	}
)

func pick[T any](t *rapid.T, all ...T) T { return rapid.SampledFrom(all).Draw(t, "choice") }

// edit makes one random change of a profile or a user.
func edit(t *rapid.T, tx *cluster.Tx, class names.Class) {
	name := names.Profile(pick(t, slices.Concat(patterns, patterns, resources)...))
	profile := access.Lookup(tx, class, name)
	if profile == nil {
		profile = &record.Profile{Name: string(name), Uacc: access.None}
	}
	id := pick(t, circle...)
	user := state.Users.Get(tx, id)
	switch pick(t, "permit", "permit", "permit", "uacc", "gate", "delete", "groups", "restricted", "revoked") {
	case "permit":
		when := pick(t, "", "", access.DataSetEncryption)
		access.SetPermitWhen(profile, pick(t, grantees...), pick(t, append(levels, 0)...), when)
	case "uacc":
		profile.Uacc = pick(t, levels...)
	case "gate":
		profile.ApplData = pick(t, "", "VALIDATED BOOT")
	case "delete":
		access.Delete(tx, class, name)
		return
	case "groups":
		user.Groups, profile = pick(t, nil, []string{"G1"}, []string{"G2"}, []string{"G1", "G2"}), nil
	case "restricted":
		user.Restricted, profile = !user.Restricted, nil
	case "revoked":
		user.Revoked, profile = id == "MOLE" && !user.Revoked, nil
	}
	if profile == nil {
		state.Users.Put(tx, id, user)
	} else {
		access.Store(tx, class, profile)
	}
}

// reach returns the most access that BOSS has, as itself or as MOLE.
func reach(r cluster.Reader, resource access.Resource, when access.Condition) access.Level {
	most := access.None
	for _, id := range circle {
		if user := state.Users.Get(r, id); !user.GetRevoked() {
			most = max(most, access.Decide(r, access.SubjectOf(id, "SYS1", user), resource, when).Level)
		}
	}
	return most
}

// reviewed returns a state, that state after a change, and what the review finds in the change.
func reviewed(t *rapid.T, before, change func(*cluster.Tx)) (was, is *cluster.View, acts []approval.Act) {
	was, err := new(cluster.View).Edit(func(tx *cluster.Tx) error {
		for _, id := range []names.ID{"BOSS", "MOLE", "OTHER"} {
			state.Users.Put(tx, id, &record.User{})
		}
		approval.AddHolder(tx, "MOLE", "BOSS")
		before(tx)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	is, err = was.Edit(func(tx *cluster.Tx) (err error) {
		change(tx)
		acts, err = Review(tx, access.Subject{ID: "BOSS"})
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return was, is, acts
}

// The review reasons about patterns. This asks the real decision about each name.
func TestNoGainOfAccessGoesUnnoticed(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		for range 10 {
			class := pick(t, classes...)
			edits := func(least, most int) func(*cluster.Tx) {
				return func(tx *cluster.Tx) {
					for range rapid.IntRange(least, most).Draw(t, "edits") {
						edit(t, tx, class)
					}
				}
			}
			was, is, acts := reviewed(t, edits(4, 25), edits(1, 3))
			for _, name := range resources {
				for _, when := range []access.Condition{"", access.DataSetEncryption} {
					resource := access.Resource{Class: class, Name: name}
					if had, has := reach(was, resource, when), reach(is, resource, when); has > had && acts == nil {
						t.Fatalf("access to %s rose from %s to %s with no approval", resource, had, has)
					}
				}
			}
		}
	})
}

func TestAGrantToAnotherPersonNeedsNoApproval(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		class, name := pick(t, classes...), names.Profile(pick(t, slices.Concat(patterns, resources)...))
		before := func(tx *cluster.Tx) {
			for range 10 {
				edit(t, tx, class)
			}
			access.Store(tx, class, &record.Profile{Name: string(name), Uacc: pick(t, levels...)})
		}
		_, _, acts := reviewed(t, before, func(tx *cluster.Tx) {
			profile := access.Lookup(tx, class, name)
			access.SetPermit(profile, "OTHER", access.Alter)
			access.Store(tx, class, profile)
		})
		if acts != nil {
			t.Fatal(acts)
		}
	})
}

func TestNamesThatAreNotShownStillCount(t *testing.T) {
	many := slices.Repeat([]string{"NAME"}, 100)
	if one, other := list(append(many[:99:99], "A")), list(append(many[:99:99], "B")); one == other {
		t.Errorf("two lists are both %q", one)
	}
}
