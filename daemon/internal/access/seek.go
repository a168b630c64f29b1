package access

import (
	"iter"
	"slices"
	"sort"
	"strings"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/protocol/names"
)

// These sort before and after every character of a name.
const wild, last = " ", "\xff"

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
					after, more = leap(filed(p.GetName()), resource.Name), true
					break
				}
				if !yield(p) {
					return
				}
			}
		}
	}
}

// filed returns a pattern as it stands in its key. A mark sorts the qualifiers
// with wildcards before the others, among which one leap finds the only match.
func filed(pattern string) string {
	qualifiers := strings.Split(pattern, ".")
	for i, q := range qualifiers {
		if names.Profile(q).Generic() {
			qualifiers[i] = wild + q
		}
	}
	return strings.Join(qualifiers, ".")
}

// leap returns a string such that no filed pattern from the failed one up to it matches name.
func leap(failed, name string) string {
	have := strings.Split(name, ".")
	wrong := sort.Search(len(failed), func(i int) bool { return !couldMatch(failed[:i+1], have) })
	if wrong == len(failed) {
		return failed
	}
	// Put another character in the place of the wrong one, or another whole qualifier.
	var others []string
	if start := strings.LastIndexByte(failed[:wrong], '.') + 1; strings.HasPrefix(failed[start:], wild) {
		others = strings.Split("%*."+name, "")
	} else {
		wrong = start
		for _, q := range have {
			others = append(others, q, q+".")
		}
	}
	slices.Sort(others)
	for _, other := range slices.Compact(others) {
		if next := failed[:wrong] + other; next > failed && couldMatch(next, have) {
			return next[:len(next)-1] + string([]byte{next[len(next)-1] - 1}) + last
		}
	}
	return failed[:wrong] + last
}

// couldMatch is false if no filed pattern that starts so matches the qualifiers.
func couldMatch(start string, have []string) bool {
	want := strings.Split(strings.ReplaceAll(start, wild, ""), ".")
	end := len(want) - 1
	if begun := strings.TrimRight(want[end], "*"); begun == "" {
		want = want[:end]
	} else {
		want[end] = begun + "*"
	}
	return matchQualifiers(append(want, "**"), have)
}
