package catalog

import (
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/keyplex/keyplex/accel/xts"
	"github.com/keyplex/keyplex/protocol/encrypta"
)

// maxCiphers keeps the cache's locked pages within a common limit of 8 MiB.
const maxCiphers = 1024

// A cipherID changes when a label comes to name another key.
type cipherID struct {
	cell  encrypta.Cell
	check [8]byte
}

// A cipherCache holds the keys of the data sets in use under daemon
// protection. It grants nothing: each list is authorized before it looks here.
type cipherCache struct {
	mu      sync.Mutex
	entries *simplelru.LRU[cipherID, *cachedCipher]
}

type cachedCipher struct {
	*xts.Cipher
	holders int // callers, and the cache while it lists the cipher
	idle    bool
}

func (c *cachedCipher) drop() {
	if c.holders--; c.holders == 0 {
		c.Wipe()
	}
}

func newCipherCache() *cipherCache {
	entries, _ := simplelru.NewLRU(maxCiphers, func(_ cipherID, c *cachedCipher) { c.drop() }) // fails for no positive size
	return &cipherCache{entries: entries}
}

// acquire returns a cipher that is not wiped before release is called.
func (cc *cipherCache) acquire(id cipherID, derive func() (*xts.Cipher, error)) (cipher *xts.Cipher, release func(), err error) {
	cc.mu.Lock()
	c, ok := cc.entries.Get(id)
	if !ok {
		cc.mu.Unlock() // the token may be slow
		if cipher, err = derive(); err != nil {
			return nil, nil, err
		}
		c = &cachedCipher{Cipher: cipher, holders: 1}
		cc.mu.Lock()
		cc.entries.Remove(id) // what another caller derived meanwhile
		cc.entries.Add(id, c)
	}
	defer cc.mu.Unlock()
	c.holders++
	c.idle = false
	return c.Cipher, func() {
		cc.mu.Lock()
		defer cc.mu.Unlock()
		c.drop()
	}, nil
}

// wipeIdle wipes the keys that have not been used since its last call.
func (cc *cipherCache) wipeIdle() {
	cc.mu.Lock()
	defer cc.mu.Unlock()
	for _, id := range cc.entries.Keys() {
		if c, _ := cc.entries.Peek(id); c.idle {
			cc.entries.Remove(id)
		} else {
			c.idle = true
		}
	}
}
