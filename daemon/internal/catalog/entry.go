package catalog

import (
	"fmt"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/protocol/encrypta"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// Every writer removes the obsolete files before it makes another, so the
// latest few are all that can be left.
const maxObsolete = 4

// An entry is a catalog entry being changed. It keeps the indexes in step.
type entry struct {
	*record.Entry
	tx   *cluster.Tx
	name names.DataSet
}

func edit(tx *cluster.Tx, name names.DataSet) entry {
	stored := state.Catalog.Get(tx, name)
	if stored == nil {
		stored = &record.Entry{}
	}
	return entry{stored, tx, name}
}

// setPending replaces the generation being written, and returns the one before.
func (e entry) setPending(next *api.DataSet) (before *api.DataSet) {
	before, e.Pending = e.Pending, next
	e.reindex(before, next)
	return before
}

// setCurrent replaces the generation that readers get, and returns the one before.
func (e entry) setCurrent(next *api.DataSet) (before *api.DataSet) {
	before, e.Current = e.Current, next
	e.reindex(before, next)
	if before != nil {
		state.ByLabel.Delete(e.tx, state.OfUsage(cellOf(before).KeyLabel, e.name))
	}
	if next != nil {
		state.ByLabel.Put(e.tx, state.OfUsage(cellOf(next).KeyLabel, e.name), &record.Reference{Name: string(e.name)})
	}
	return before
}

func (e entry) reindex(before, next *api.DataSet) {
	if before != nil {
		state.ByICV.Delete(e.tx, state.OfICV(cellOf(before).ICV))
	}
	if next != nil {
		state.ByICV.Put(e.tx, state.OfICV(cellOf(next).ICV), &record.Reference{Name: string(e.name)})
	}
}

// retire tells agents to remove a generation's file.
func (e entry) retire(generation *api.DataSet) {
	if generation != nil {
		e.Obsolete = append(e.Obsolete, generation.GetLocation())
		e.Obsolete = e.Obsolete[max(0, len(e.Obsolete)-maxObsolete):]
	}
}

func (e entry) store() {
	if e.Current == nil && e.Pending == nil {
		state.Catalog.Delete(e.tx, e.name)
	} else {
		state.Catalog.Put(e.tx, e.name, e.Entry)
	}
}

// is reports whether the generation has the number.
func is(generation *api.DataSet, number uint64) bool {
	return generation != nil && generation.GetLocation().GetGeneration() == number
}

// cellOf returns the cell of a generation that is in the catalog.
func cellOf(generation *api.DataSet) encrypta.Cell {
	cell, err := encrypta.Parse(generation.GetEncrypta())
	if err != nil {
		panic(fmt.Sprintf("catalog: %s: %v", generation.GetName(), err))
	}
	return cell
}

// ForgetPending drops the unfinished writes from a state that may be out of
// date. They may have been committed since, so their files are not retired.
func ForgetPending(tx *cluster.Tx, from *cluster.View) {
	for name, stored := range state.Catalog.All(from) {
		if stored.GetPending() != nil {
			e := edit(tx, name)
			e.setPending(nil)
			e.store()
		}
	}
}
