package cluster

import (
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// A plainMap is the model of a view and of a transaction.
type plainMap map[string]string

func (m plainMap) Get(key string) (string, bool) {
	value, ok := m[key]
	return value, ok
}

func (m plainMap) Scan(prefix, after string) iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for _, key := range slices.Sorted(maps.Keys(m)) {
			if strings.HasPrefix(key, prefix) && key > after && !yield(key, m[key]) {
				return
			}
		}
	}
}

func (m plainMap) Put(key, value string) { m[key] = value }
func (m plainMap) Delete(key string)     { delete(m, key) }

type readWriter interface {
	Reader
	Put(key, value string)
	Delete(key string)
}

// take returns the first limit items, or all if limit is not positive.
func take(items iter.Seq2[string, string], limit int) (taken [][2]string) {
	for key, value := range items {
		if taken = append(taken, [2]string{key, value}); len(taken) == limit {
			break
		}
	}
	return taken
}

type verb string

const (
	verbGet    verb = "get"
	verbScan   verb = "scan"
	verbPut    verb = "put"
	verbDelete verb = "delete"
)

type statement struct {
	verb                      verb
	key, value, prefix, after string
	limit                     int
}

type program []statement

// run returns all that the program read.
func (p program) run(rw readWriter) (seen []string) {
	for _, s := range p {
		switch s.verb {
		case verbGet:
			value, ok := rw.Get(s.key)
			seen = append(seen, fmt.Sprintf("%q %t", value, ok))
		case verbScan:
			seen = append(seen, fmt.Sprintf("%q", take(rw.Scan(s.prefix, s.after), s.limit)))
		case verbPut:
			rw.Put(s.key, s.value)
		case verbDelete:
			rw.Delete(s.key)
		}
	}
	return seen
}

func (p program) transaction(tx *Tx) error {
	p.run(tx)
	return nil
}

// words are few, so that they collide, and have the bytes at which spans end.
func words(least, most int) *rapid.Generator[string] {
	return rapid.Map(rapid.SliceOfN(rapid.SampledFrom([]byte{0, 'a', 'b', 0xff}), least, most), func(b []byte) string { return string(b) })
}

var programs = rapid.Map(rapid.SliceOfN(rapid.Custom(func(t *rapid.T) statement {
	return statement{
		verb:   rapid.SampledFrom([]verb{verbPut, verbScan, verbGet, verbDelete}).Draw(t, "verb"),
		key:    words(1, 2).Draw(t, "key"),
		value:  words(0, 3).Draw(t, "value"),
		prefix: words(0, 2).Draw(t, "prefix"),
		after:  words(0, 2).Draw(t, "after"),
		limit:  rapid.IntRange(0, 3).Draw(t, "limit"),
	}
}), 1, 8), func(s []statement) program { return s })

func wantContent(t tester, v *View, want plainMap) {
	t.Helper()
	if got := take(v.Scan("", ""), 0); !slices.Equal(got, take(want.Scan("", ""), 0)) || v.items.count != len(want) {
		t.Fatalf("the view has %d items, %q; want %q", v.items.count, got, want)
	}
}

func TestEditsMatchAPlainMap(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		v, model := new(View), plainMap{}
		history := map[*View]plainMap{v: {}}
		for _, p := range rapid.SliceOfN(programs, 1, 12).Draw(t, "programs") {
			v = edited(t, v, func(tx *Tx) error {
				if got, want := p.run(tx), p.run(model); !slices.Equal(got, want) {
					t.Fatalf("the transaction read %v, want %v", got, want)
				}
				return nil
			})
			history[v] = maps.Clone(model)
			for _, s := range p {
				if got, want := take(v.Scan(s.prefix, s.after), s.limit), take(model.Scan(s.prefix, s.after), s.limit); !slices.Equal(got, want) {
					t.Fatalf("the view scans %q, want %q", got, want)
				}
			}
		}
		for v, model := range history {
			wantContent(t, v, model)
			for other, otherModel := range history {
				if (v.Hash() == other.Hash()) != maps.Equal(model, otherModel) {
					t.Fatalf("the hashes of %q and %q disagree with their content", model, otherModel)
				}
			}
		}
	})
}

// These views are large enough for their trees to split, merge and share nodes.
func TestViewsNeverChange(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		views, models := []*View{{}}, []plainMap{{}}
		for round := range 6 {
			from := rapid.IntRange(max(0, round-1), round).Draw(t, "from")
			start, count := rapid.IntRange(0, 200).Draw(t, "start"), rapid.SampledFrom([]int{200, 70, 1}).Draw(t, "count")
			verb := rapid.SampledFrom([]verb{verbPut, verbDelete}).Draw(t, "verb")
			var p program
			for i := range count {
				p = append(p, statement{verb: verb, key: fmt.Sprint(start + i), value: fmt.Sprint(round)})
			}
			model := maps.Clone(models[from])
			p.run(model)
			views, models = append(views, edited(t, views[from], p.transaction)), append(models, model)
		}
		for i, v := range views {
			wantContent(t, v, models[i])
		}
	})
}

func TestScanGoesOverWhatWasThere(t *testing.T) {
	t.Parallel()
	v := edited(t, new(View), put("a", "1"), put("c", "3"), func(tx *Tx) error {
		tx.Put("b", "2")
		for key, value := range tx.Scan("", "") {
			tx.Delete("b")
			tx.Put(key+"+", value)
		}
		return nil
	})
	wantContent(t, v, plainMap{"a": "1", "a+": "1", "b+": "2", "c": "3", "c+": "3"})
}

// A transaction that ran on any earlier view commits only if it would have read
// the same at its place in the log, and always if that view is still the latest.
func TestCommitsAreSerial(t *testing.T) {
	t.Parallel()
	var staleCommits, conflicts int
	rapid.Check(t, func(t *rapid.T) {
		views, model := []*View{{}}, plainMap{}
		for _, p := range rapid.SliceOfN(programs, 10, 30).Draw(t, "programs") {
			age := rapid.IntRange(0, min(3, len(views)-1)).Draw(t, "age")
			tx := &Tx{base: views[len(views)-1-age]}
			seen := p.run(tx)
			e, err := decodeEntry(tx.entry().encode())
			must(t, err)
			next := views[len(views)-1].fork()
			next.revision++
			if e.applyTo(next) {
				if want := p.run(model); !slices.Equal(seen, want) {
					t.Fatalf("committed having read %v, but the map had %v", seen, want)
				}
				staleCommits += min(age, 1, len(seen))
			} else if conflicts++; age == 0 || len(seen) == 0 {
				t.Fatalf("a conflict with nothing")
			}
			wantContent(t, next, model)
			views = append(views, next)
		}
	})
	if staleCommits == 0 || conflicts == 0 {
		t.Errorf("%d commits from old views and %d conflicts; want some of each", staleCommits, conflicts)
	}
}

func TestScanDependsOnlyOnWhatItReached(t *testing.T) {
	t.Parallel()
	base := edited(t, new(View), put("k/2", "x"), put("k/4", "x"))
	for _, test := range []struct {
		limit    int
		other    func(*Tx) error
		conflict bool
	}{
		{1, put("k/1", "x"), true},
		{1, put("k/2", "y"), true},
		{1, remove("k/2"), true},
		{1, put("k/3", "x"), false},
		{1, remove("k/4"), false},
		{0, put("k/5", "x"), true},
		{0, put("k0", "x"), false},
		{0, program{{verb: verbDelete, key: "k/2"}, {verb: verbPut, key: "k/3"}}.transaction, true},
	} {
		tx := &Tx{base: base}
		take(tx.Scan("k/", ""), test.limit)
		if later := edited(t, base, test.other); later.satisfies(base.revision, tx.checks) == test.conflict {
			t.Errorf("limit %d, then %q: want conflict %t", test.limit, take(later.Scan("", ""), 0), test.conflict)
		}
	}
}
