package state

import (
	"github.com/keyplex/keyplex/daemon/internal/record"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// Certificates, their keys, and the rings that hold them.
var (
	Certificates = Table[OwnedKey, *record.HeldCertificate]{"certificate/"}
	Rings        = Table[OwnedKey, *api.Ring]{"ring/"}
	PrivateKeys  = Table[PrivateKeyID, *record.Key]{"key/private/"}
	PKDS         = Table[names.KeyLabel, *api.CertificateName]{"pkds/"}
	// RingsChanged is rewritten, unread, by whatever alters what the tokens show.
	RingsChanged = Single[*record.Reference]{Table[string, *record.Reference]{"rings-changed"}}
)

type (
	// OwnedKey is made by [OfOwner].
	OwnedKey string
	// PrivateKeyID is random.
	PrivateKeyID string
)

// OfOwner returns the key of a certificate or a ring. With no name, it is the
// prefix of all that the owner has.
func OfOwner(owner names.Owner, name string) OwnedKey { return OwnedKey(string(owner) + " " + name) }
