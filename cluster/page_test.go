package cluster

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestPagesAreAnOrderedMap(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		keys := rapid.StringMatching(`[a-e]{1,3}`)
		lengths := rapid.SampledFrom([]int{0, 1, 127, 128, 400, 700, maxPageBytes - 8, 3 * maxPageBytes})
		ps, model := new(pages), map[string]item{}
		t.Repeat(map[string]func(*rapid.T){
			"put": func(t *rapid.T) {
				for _, key := range rapid.SliceOf(keys).Draw(t, "keys") {
					model[key] = item{strings.Repeat(key[:1], lengths.Draw(t, "length")), rapid.Uint64().Draw(t, "revision")}
					ps.replace(key, page(packItem(key, model[key])))
				}
			},
			"delete": func(t *rapid.T) {
				for _, key := range rapid.SliceOf(keys).Draw(t, "keys") {
					delete(model, key)
					ps.replace(key, "")
				}
			},
			"load": func(*rapid.T) {
				l := loader{into: new(pages)}
				for key, it := range ps.within(span{}) {
					l.add(packItem(key, it))
				}
				l.flush()
				ps = l.into
			},
			"": func(t *rapid.T) {
				s := span{keys.Draw(t, "from"), keys.Draw(t, "to")}
				var want, got []string
				bytes := 0
				for _, key := range slices.Sorted(maps.Keys(model)) {
					if bytes += len(packItem(key, model[key])); key >= s.from && key < s.to {
						want = append(want, key)
					}
					if it, ok := ps.get(key); !ok || it != model[key] {
						t.Fatalf("%s has another item, or none", key)
					}
				}
				for key := range ps.within(s) {
					got = append(got, key)
				}
				_, has := model[s.to]
				if _, ok := ps.get(s.to); ok != has || !slices.Equal(got, want) || ps.count != len(model) || ps.bytes != bytes {
					t.Fatalf("%v has %q, not %q; %d items in %d bytes, not %d in %d", s, got, want, ps.count, ps.bytes, len(model), bytes)
				}
				for _, p := range ps.byBound.Scan {
					if _, _, rest := p.cut(); len(p) > maxPageBytes && rest != "" {
						t.Fatalf("a page of several items has %d bytes", len(p))
					}
				}
			},
		})
	})
}
