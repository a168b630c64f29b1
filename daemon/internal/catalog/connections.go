package catalog

import (
	"context"
	"sync"
	"time"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/keys"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/protocol/names"
)

// connections remembers the keys that Connect has used. It has no transaction
// in which to say so, and must not pay for one.
type connections struct {
	mu   sync.Mutex
	used map[names.KeyLabel]time.Time
}

func (c *connections) note(label names.KeyLabel) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.used == nil {
		c.used = map[names.KeyLabel]time.Time{}
	}
	c.used[label] = time.Now()
}

func (c *connections) flush(ctx context.Context, node *cluster.Node) error {
	c.mu.Lock()
	used := c.used
	c.used = nil
	c.mu.Unlock()
	if used == nil {
		return nil
	}
	return node.Update(ctx, func(tx *cluster.Tx) error {
		for label, at := range used {
			if state.DataKeys.Has(tx, label) {
				keys.NoteUse(tx, label, at)
			}
		}
		return nil
	})
}
