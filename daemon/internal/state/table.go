package state

import (
	"fmt"
	"iter"

	"google.golang.org/protobuf/proto"

	"github.com/keyplex/keyplex/cluster"
)

// Table is the records whose keys share a prefix. What it returns is a copy.
type Table[K ~string, V proto.Message] struct{ prefix string }

// TableAt returns the table under a prefix, for a package that keeps its records to itself.
func TableAt[K ~string, V proto.Message](prefix string) Table[K, V] { return Table[K, V]{prefix} }

// Get returns the record, or nil.
func (t Table[K, V]) Get(r cluster.Reader, key K) (record V) {
	if value, ok := r.Get(t.prefix + string(key)); ok {
		return t.decode(value)
	}
	return record
}

// Has reports whether there is a record.
func (t Table[K, V]) Has(r cluster.Reader, key K) bool {
	_, ok := r.Get(t.prefix + string(key))
	return ok
}

// HasUnder reports whether any record's key starts with prefix.
func (t Table[K, V]) HasUnder(r cluster.Reader, prefix K) bool {
	for range r.Scan(t.prefix+string(prefix), "") {
		return true
	}
	return false
}

// Put adds or replaces a record.
func (t Table[K, V]) Put(tx *cluster.Tx, key K, record V) {
	value, err := proto.Marshal(record)
	if err != nil {
		panic(fmt.Sprintf("state: encoding a record of %s: %v", t.prefix, err))
	}
	tx.Put(t.prefix+string(key), string(value))
}

// PutIfChanged is Put for a record that is often as it was. A needless write
// would conflict with every other transaction that has read the record.
func (t Table[K, V]) PutIfChanged(tx *cluster.Tx, key K, record V) {
	if !proto.Equal(record, t.Get(tx, key)) {
		t.Put(tx, key, record)
	}
}

// Delete removes a record, if there is one.
func (t Table[K, V]) Delete(tx *cluster.Tx, key K) { tx.Delete(t.prefix + string(key)) }

// Clear removes every record.
func (t Table[K, V]) Clear(tx *cluster.Tx) {
	for key := range t.All(tx) {
		t.Delete(tx, key)
	}
}

// All returns every record in order.
func (t Table[K, V]) All(r cluster.Reader) iter.Seq2[K, V] { return t.Scan(r, "", "") }

// Scan returns in order the records whose keys start with prefix and follow after.
func (t Table[K, V]) Scan(r cluster.Reader, prefix, after K) iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for key, value := range r.Scan(t.prefix+string(prefix), t.prefix+string(after)) {
			if !yield(K(key[len(t.prefix):]), t.decode(value)) {
				return
			}
		}
	}
}

// Keys returns every key in order.
func (t Table[K, V]) Keys(r cluster.Reader) iter.Seq[K] {
	return func(yield func(K) bool) {
		for key := range r.Scan(t.prefix, "") {
			if !yield(K(key[len(t.prefix):])) {
				return
			}
		}
	}
}

// Count returns the number of records, in time that grows with it.
func (t Table[K, V]) Count(r cluster.Reader) (n uint64) {
	for range r.Scan(t.prefix, "") {
		n++
	}
	return n
}

const pageSize = 500

// Page visits one page of a scan, and returns the token of the next, if any. The token
// is a record's key, so Page is only for a caller who may see every record.
func (t Table[K, V]) Page(r cluster.Reader, prefix K, token string, visit func(K, V)) (next string) {
	return t.VisiblePage(r, prefix, token, func(key K, record V) bool {
		visit(key, record)
		return true
	})
}

// VisiblePage is [Table.Page] for a caller who may see only some records: those for which
// show returns true. Only they fill a page, and the token is the key of one of them. So
// neither a token nor the place where a page ends says anything of the others.
func (t Table[K, V]) VisiblePage(r cluster.Reader, prefix K, token string, show func(K, V) bool) (next string) {
	shown := 0
	for key, record := range t.Scan(r, prefix, K(token)) {
		if !show(key, record) {
			continue
		}
		shown++
		if shown == pageSize {
			return string(key)
		}
	}
	return ""
}

func (t Table[K, V]) decode(value string) V {
	var none V
	record := none.ProtoReflect().New().Interface().(V)
	if err := proto.Unmarshal([]byte(value), record); err != nil {
		panic(fmt.Sprintf("state: decoding a record of %s: %v", t.prefix, err))
	}
	return record
}

// Single is a record of which there is at most one.
type Single[V proto.Message] struct{ table Table[string, V] }

// Get returns the record, or nil.
func (s Single[V]) Get(r cluster.Reader) V { return s.table.Get(r, "") }

// Put sets the record.
func (s Single[V]) Put(tx *cluster.Tx, record V) { s.table.Put(tx, "", record) }

// Delete removes the record.
func (s Single[V]) Delete(tx *cluster.Tx) { s.table.Delete(tx, "") }
