package state

import (
	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/protocol/cryptov1"
	"github.com/keyplex/keyplex/protocol/names"
)

// The keys of the general crypto service. A public key has no secret.
var (
	StoredKeys    = Table[names.KeyLabel, *cryptov1.StoredKey]{"stored-key/"}
	StoredSecrets = Table[names.KeyLabel, *record.Key]{"key/stored/"}
)

// LabelTaken reports whether a key of any kind has a label, which all kinds
// share with its CSFKEYS profile.
func LabelTaken(r cluster.Reader, label names.KeyLabel) bool {
	return DataKeys.Has(r, label) || PKDS.Has(r, label) || StoredKeys.Has(r, label)
}
