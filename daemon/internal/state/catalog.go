package state

import (
	"encoding/hex"

	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/protocol/encrypta"
	"github.com/keyplex/keyplex/protocol/names"
)

// The catalog and its indexes.
var (
	Catalog = Table[names.DataSet, *record.Entry]{"dataset/"}
	ByICV   = Table[ICVKey, *record.Reference]{"icv/"}
	ByLabel = Table[UsageKey, *record.Reference]{"usage/"}
)

type (
	// ICVKey is made by [OfICV].
	ICVKey string
	// UsageKey is made by [OfUsage].
	UsageKey string
)

// OfICV returns the key under which a generation is found.
func OfICV(icv encrypta.ICV) ICVKey { return ICVKey(hex.EncodeToString(icv[:])) }

// OfUsage returns the key that says a data set needs a label. With no data
// set, it is the prefix of all that need it.
func OfUsage(label names.KeyLabel, name names.DataSet) UsageKey {
	return UsageKey(string(label) + " " + string(name))
}
