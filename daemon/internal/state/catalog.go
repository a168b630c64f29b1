package state

import (
	"encoding/hex"
	"fmt"

	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/protocol/encrypta"
	"github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// The catalog and its indexes.
var (
	Catalog     = Table[names.DataSet, *record.Entry]{"dataset/"}
	Tapes       = Table[TapeKey, *record.TapeFile]{"tape/"}
	Holds       = Table[HoldKey, *record.Hold]{"hold/"}
	DataClasses = Table[string, *keyplexv1.DataClass]{"dataclass/"}
	ByICV       = Table[ICVKey, *record.Reference]{"icv/"}
	ByLabel     = Table[UsageKey, *record.Reference]{"usage/"}
)

type (
	// TapeKey is made by [OfTape].
	TapeKey string
	// HoldKey is made by [OfWriter] or [OfReader].
	HoldKey string
	// ICVKey is made by [OfICV].
	ICVKey string
	// UsageKey is made by [OfUsage] or [OfTapeUsage].
	UsageKey string
)

// OfTapes returns the prefix of the keys of the tape files that have a name.
func OfTapes(name names.DataSet) TapeKey { return TapeKey(name + " ") }

// OfTape returns the key of one tape file. Its generation is its ICV, if it has one.
func OfTape(name names.DataSet, generation uint64) TapeKey {
	return TapeKey(fmt.Sprintf("%s%016x", OfTapes(name), generation))
}

// OfWriter returns the key of the writer's hold, which is also the prefix of
// those of the readers. So readers need not look at each other's.
func OfWriter(name names.DataSet) HoldKey { return HoldKey(name + " ") }

// OfReader returns the key of a reader's hold.
func OfReader(name names.DataSet, id uint64) HoldKey {
	return HoldKey(fmt.Sprintf("%s%016x", OfWriter(name), id))
}

// OfICV returns the key under which a generation is found.
func OfICV(icv encrypta.ICV) ICVKey { return ICVKey(hex.EncodeToString(icv[:])) }

// OfUsage returns the key that says a data set needs a label. With no data
// set, it is the prefix of all that need it.
func OfUsage(label names.KeyLabel, name names.DataSet) UsageKey {
	return UsageKey(string(label) + " " + string(name))
}

// OfTapeUsage returns the key that says a tape file needs a label.
func OfTapeUsage(label names.KeyLabel, name names.DataSet, generation uint64) UsageKey {
	return UsageKey(fmt.Sprintf("%s tape %016x", OfUsage(label, name), generation))
}
