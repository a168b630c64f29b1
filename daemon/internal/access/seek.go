package access

import (
	"iter"
	"slices"
	"sort"
	"strings"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/state"
)

// last sorts after every character of a name.
const last = "\xff"

// matching yields the generic profiles of one stem that match a resource. Any
// number may share a stem, as A.*.B and A.*.C do, so from each that fails it
// leaps to the next place in their order where one could match.
func matching(r cluster.Reader, resource Resource, stem string) iter.Seq[*record.Profile] {
	return func(yield func(*record.Profile) bool) {
		prefix := Prefix(resource.Class, stem+" ")
		for after, more := "", true; more; {
			more = false
			for _, p := range state.Profiles.Scan(r, prefix, prefix+state.ProfileKey(after)) {
				if !Matches(p.GetName(), resource) {
					after, more = leap(p.GetName(), resource.Name), true
					break
				}
				if !yield(p) {
					return
				}
			}
		}
	}
}

// leap returns a string such that no pattern from the failed one up to it matches name.
func leap(failed, name string) string {
	have := strings.Split(name, ".")
	wrong := sort.Search(len(failed), func(i int) bool { return !couldMatch(failed[:i+1], have) })
	if wrong == len(failed) {
		return failed
	}
	alphabet := []byte("%*." + name)
	slices.Sort(alphabet)
	for _, c := range slices.Compact(alphabet) {
		if c > failed[wrong] && couldMatch(failed[:wrong]+string([]byte{c}), have) {
			return failed[:wrong] + string([]byte{c - 1}) + last
		}
	}
	return failed[:wrong] + last
}

// couldMatch is false if no pattern that starts so matches the qualifiers.
func couldMatch(start string, have []string) bool {
	want := strings.Split(start, ".")
	end := len(want) - 1
	if begun := strings.TrimRight(want[end], "*"); begun == "" {
		want = want[:end]
	} else {
		want[end] = begun + "*"
	}
	return matchQualifiers(append(want, "**"), have)
}
