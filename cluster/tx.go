package cluster

import (
	"errors"
	"iter"

	"github.com/tidwall/btree"
)

var errEmptyKey = errors.New("cluster: a key must not be empty")

// A Tx is one run of a transaction. It reads a fixed view overlaid with its own
// writes. It is for one goroutine, and only until the function it was passed to
// returns.
type Tx struct {
	base   *View
	checks []check
	writes btree.Map[string, change]
	err    error // fails the transaction when it ends
}

// A check records that a transaction saw count items in a span of its base view.
type check struct {
	span
	count uint64
}

// A change is a new value for a key, or its deletion.
type change struct {
	value   string
	deleted bool
}

func (v *View) run(fn func(*Tx) error) (*Tx, error) {
	tx := &Tx{base: v}
	if err := fn(tx); err != nil {
		return tx, err
	}
	return tx, tx.err
}

// Get implements [Reader]. The transaction comes to depend on the key's value,
// or on its absence.
func (tx *Tx) Get(key string) (string, bool) {
	if c, ok := tx.writes.Get(key); ok {
		return c.value, !c.deleted
	}
	value, ok := tx.base.Get(key)
	seen := check{span: span{key, successor(key)}}
	if ok {
		seen.count = 1
	}
	tx.checks = append(tx.checks, seen)
	return value, ok
}

// Scan implements [Reader]. The transaction comes to depend on the keys yielded
// and the gaps before them, and on the rest of the range only if the loop runs
// to its end. The loop's body may write; the loop goes on over what was there
// when it began.
func (tx *Tx) Scan(prefix, after string) iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		whole := scanSpan(prefix, after)
		written := tx.writes.Copy().Iter()
		moreWritten := written.Seek(whole.from)
		nextWritten := func() (string, change) {
			key, c := written.Key(), written.Value()
			moreWritten = written.Next()
			return key, c
		}

		// The check is kept current before each yield, which may never return.
		seen := check{span: whole}
		slot := len(tx.checks)
		tx.checks = append(tx.checks, seen)
		visit := func(key string, c change) bool {
			seen.to = successor(key)
			tx.checks[slot] = seen
			return c.deleted || yield(key, c.value)
		}
		for key, it := range tx.base.items.within(whole) {
			for moreWritten && written.Key() < key {
				if !visit(nextWritten()) {
					return
				}
			}
			c := change{value: it.value}
			if moreWritten && written.Key() == key {
				_, c = nextWritten()
			}
			if seen.count++; !visit(key, c) {
				return
			}
		}
		for moreWritten && whole.reaches(written.Key()) {
			if !visit(nextWritten()) {
				return
			}
		}
		tx.checks[slot].to = whole.to
	}
}

// Put sets the value of key. An empty key fails the transaction.
func (tx *Tx) Put(key, value string) { tx.write(key, change{value: value}) }

// Delete removes key, if it is there. An empty key fails the transaction.
func (tx *Tx) Delete(key string) { tx.write(key, change{deleted: true}) }

func (tx *Tx) write(key string, c change) {
	switch {
	case key == "":
		tx.err = errEmptyKey
	case len(key)+len(c.value) > maxEntryBytes:
		tx.err = ErrTooLarge
	default:
		tx.writes.Set(key, c)
	}
}

// satisfies reports whether reads made at revision base would give the same
// results in v. An item no newer than base was there at base, so a span with
// only such items, and as many as before, is unchanged. Deletions thus need no
// tombstones.
func (v *View) satisfies(base uint64, checks []check) bool {
	for _, c := range checks {
		var count uint64
		for _, it := range v.items.within(c.span) {
			if it.revision > base {
				return false
			}
			count++
		}
		if count != c.count {
			return false
		}
	}
	return true
}
