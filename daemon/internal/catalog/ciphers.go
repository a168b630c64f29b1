package catalog

import (
	"github.com/keyplex/keyplex/accel/xts"
	"github.com/keyplex/keyplex/daemon/internal/keycache"
	"github.com/keyplex/keyplex/protocol/encrypta"
)

// maxCiphers keeps the cache's locked pages within a common limit of 8 MiB.
const maxCiphers = 1024

// A cipherID changes when a label comes to name another key.
type cipherID struct {
	cell  encrypta.Cell
	check [8]byte
}

// A cipherCache holds the keys of the data sets in use under daemon protection.
type cipherCache = keycache.Cache[cipherID, *xts.Cipher]

func newCipherCache() *cipherCache { return keycache.New[cipherID, *xts.Cipher](maxCiphers) }
