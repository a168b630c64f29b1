package access

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/protocol/names"
)

func viewWith(class names.Class, profiles ...string) *cluster.View {
	view, _ := new(cluster.View).Edit(func(tx *cluster.Tx) error { // nothing here fails
		for _, name := range profiles {
			Store(tx, class, &record.Profile{Name: name})
		}
		return nil
	})
	return view
}

func TestPatterns(t *testing.T) {
	for _, c := range []struct {
		class                    names.Class
		pattern, matches, misses string
	}{
		{names.ClassDataSet, "A.**", "A A.B A.B.C", "AB B.A"},
		{names.ClassDataSet, "A.*", "A.B A.BC", "A A.B.C"},
		{names.ClassDataSet, "A.B*", "A.B A.BC", "A.B.C A.C"},
		{names.ClassDataSet, "A.%%", "A.BC", "A.B A.BCD A.B.C"},
		{names.ClassDataSet, "A.**.Z", "A.Z A.B.C.Z", "A.Z.B A.BZ"},
		{names.ClassDataSet, "A.*.Z", "A.B.Z", "A.Z A.B.C.Z"},
		{names.ClassKeys, "A.B*", "A.B A.BC.D", "A A.C"},
		{names.ClassKeys, "**", "A A.B", ""},
	} {
		view := viewWith(c.class, c.pattern)
		for name := range strings.FieldsSeq(c.matches + " " + c.misses) {
			if got, want := Covering(view, Resource{c.class, name}) != nil, slices.Contains(strings.Fields(c.matches), name); got != want {
				t.Errorf("%s %s covers %s: %v", c.class, c.pattern, name, got)
			}
		}
	}
}

func TestMostSpecificProfileWins(t *testing.T) {
	ranked := []string{"A.BC.D", "A.BC.D.**", "A.BC.%", "A.BC.*", "A.BC.**", "A.B%.D", "A.B*.D", "A.*.D", "A.**.D", "A.**"}
	for i, want := range ranked {
		if got := Covering(viewWith(names.ClassDataSet, ranked[i:]...), DataSet("A.BC.D")).GetName(); got != want {
			t.Errorf("%s wins over %s", got, want)
		}
	}
}

func TestIndexFindsWhatAFullSearchWould(t *testing.T) {
	pattern := rapid.StringMatching(`([A#%]{0,2}\*|[A#%]{1,2}|\*\*)(\.([A#%]{0,2}\*|[A#%]{1,2}|\*\*)){0,2}`).Filter(func(s string) bool {
		p, err := names.ParseProfile(names.ClassKeys, s)
		return err == nil && p.Generic()
	})
	rapid.Check(t, func(t *rapid.T) {
		patterns := rapid.SliceOfN(pattern, 1, 60).Draw(t, "patterns")
		resource := Resource{names.ClassKeys, rapid.StringMatching(`[A#]{1,2}(\.[A#]{1,2}){0,2}`).Draw(t, "name")}
		view := viewWith(names.ClassKeys, patterns...)
		got := Covering(view, resource).GetName()
		for _, p := range patterns {
			found := slices.ContainsFunc(slices.Collect(matching(view, resource, stem(p))), func(m *record.Profile) bool { return m.GetName() == p })
			if found != Matches(p, resource) {
				t.Fatalf("%s is found: %v", p, found)
			}
			if Matches(p, resource) && (got == "" || compareSpecificity(p, got) > 0) {
				t.Fatalf("got %q, though %s is better", got, p)
			}
		}
		if got != "" && !Matches(got, resource) {
			t.Fatalf("%s does not match", got)
		}
	})
}

func TestOrderOfEntries(t *testing.T) {
	bob := Subject{ID: "BOB", Groups: []string{"G1", "G2"}, Special: true}
	if got := Decide(viewWith(names.ClassKeys), bob, Key("K")).Level; got != None {
		t.Errorf("with no profile an administrator has %v", got)
	}
	profile := &record.Profile{Uacc: Alter}
	for _, step := range []struct {
		id          names.ID
		level, want Level
	}{{"EVE", None, Alter}, {names.Everyone, Control, Control}, {"G2", Read, Read}, {"G1", Update, Update}, {"G2", None, Update}, {"BOB", None, None}} {
		SetPermit(profile, step.id, step.level)
		if got := Consult(profile, bob).Level; got != step.want {
			t.Errorf("after %s gets %v, BOB has %v, want %v", step.id, step.level, got, step.want)
		}
	}
}
