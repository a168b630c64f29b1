package approvals

import (
	"crypto/sha256"
	"fmt"
	"strings"
	"sync"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/approval"
	"github.com/keyplex/keyplex/daemon/internal/setting"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/protocol/names"
)

// A review compares the state before and after one change.
type review struct {
	before cluster.Reader
	tx     *cluster.Tx
	who    access.Subject
	// circle returns the users that the caller may be able to act as.
	circle func() []names.ID
	// members returns the same users, as they were and are.
	members func() []member
	acts    []approval.Act
}

// Review implements [gate.Reviewer]. It judges a change by what it does to users,
// profiles and settings, so it does not matter by which call or command that is done.
func Review(tx *cluster.Tx, who access.Subject) ([]approval.Act, error) {
	v := &review{before: tx.Before(), tx: tx, who: who}
	v.circle = sync.OnceValue(func() []names.ID { return approval.Circle(v.before, who.ID) })
	v.members = sync.OnceValue(func() (all []member) {
		for _, id := range v.circle() {
			all = append(all, v.member(id))
		}
		return all
	})
	v.settings()
	v.classes()
	v.profiles()
	v.protections()
	v.rights()
	v.memberships()
	profileLost := v.credentials()
	v.holders()
	if touched := v.administrators(); touched || profileLost {
		if err := approval.CheckEnough(tx); err != nil {
			return nil, err
		}
	}
	return v.acts, nil
}

func (v *review) note(format string, args ...any) {
	v.acts = append(v.acts, approval.Act(fmt.Sprintf(format, args...)))
}

// settings notes any change of the approvals, and a safeguard that is turned off.
func (v *review) settings() {
	for name := range state.Settings.Written(v.tx) {
		s, err := setting.Named(name)
		if err != nil {
			continue
		}
		was, is := s.Value(v.before), s.Value(v.tx)
		if was != is && (s == setting.Approvals || !state.Settings.Has(v.tx, name)) {
			v.note("change the setting %s from %s to %s", name, was, is)
		}
	}
}

// classes notes a class that is activated, which puts all its profiles in force at once.
func (v *review) classes() {
	for class := range state.Classes.Written(v.tx) {
		if !access.Active(v.before, class) && access.Active(v.tx, class) && class.Checked() {
			v.note("activate class %s, and so all access that its profiles give", class)
		}
	}
}

// administrators notes who becomes one or stops being one. It reports whether the
// change may have left fewer who are separate people.
func (v *review) administrators() (touched bool) {
	for id := range state.Users.Written(v.tx) {
		was, is := state.Users.Get(v.before, id), state.Users.Get(v.tx, id)
		switch {
		case !was.GetSpecial() && is.GetSpecial():
			v.note("make %s an administrator%s", id, heldBy(approval.PersonOf(v.tx, id)))
		case !approval.IsAdministrator(was) && approval.IsAdministrator(is):
			v.note("resume the administrator %s%s", id, heldBy(approval.PersonOf(v.tx, id)))
		case !approval.IsAdministrator(was):
		case is == nil:
			v.note("delete the administrator %s", id)
		case !is.GetSpecial():
			v.note("take SPECIAL from the administrator %s", id)
		case is.GetRevoked():
			v.note("revoke the administrator %s", id)
		case is.GetEpoch() != was.GetEpoch() && id != v.who.ID:
			v.note("void every credential of the administrator %s", id)
		}
		touched = touched || approval.IsAdministrator(was)
	}
	for id := range approval.HoldersChanged(v.tx) {
		touched = touched || approval.IsAdministrator(state.Users.Get(v.tx, id))
	}
	return touched
}

func heldBy(p approval.Person) string {
	if len(p.Holders()) == 0 {
		return ""
	}
	return ", whose credentials " + list(p.Holders()) + " may have"
}

// list spells out names. An approval is of these words, so names that are too many
// to show are given by their hash, and no others can be put in their place.
func list[Name ~string](all []Name) string {
	const shown = 40
	words := make([]string, len(all))
	for i, name := range all {
		words[i] = string(name)
	}
	if len(words) <= shown {
		return strings.Join(words, ", ")
	}
	hash := sha256.Sum256([]byte(strings.Join(words[shown:], "\n")))
	return fmt.Sprintf("%s and %d more (SHA-256 %.16x)", strings.Join(words[:shown], ", "), len(words)-shown, hash)
}
