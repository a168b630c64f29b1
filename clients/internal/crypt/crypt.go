// Package crypt runs XTS for one open data set: here if the key's protection
// allows, and else on a node.
package crypt

import (
	"context"

	"github.com/keyplex/keyplex/accel/xts"
	"github.com/keyplex/keyplex/clients/internal/link"
	"github.com/keyplex/keyplex/protocol/blocklist"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/encrypta"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
)

// Cipher is the key of one generation. It is safe for concurrent use.
type Cipher struct {
	Cell encrypta.Cell
	// DecryptOnly says that the key is archived.
	DecryptOnly bool

	link  *link.Link
	local *xts.Cipher // only under agent protection
}

// New takes over a grant, and wipes the key in it. The cell may be the zero one.
func New(l *link.Link, cell encrypta.Cell, grant *api.KeyGrant) (_ *Cipher, err error) {
	defer clear(grant.GetXtsKey())
	c := &Cipher{Cell: cell, DecryptOnly: grant.GetDecryptOnly(), link: l}
	if grant.GetProtection() == api.Protection_PROTECTION_AGENT {
		if c.local, err = xts.New(grant.GetXtsKey()); err != nil {
			return nil, codes.CipherUnusable.Because("%v", err).Try("check KEYPLEX_CPU_OFF, or run: keyplex key protect LABEL daemon")
		}
	}
	return c, nil
}

// Connect gets the key of a cell.
func Connect(ctx context.Context, l *link.Link, cell encrypta.Cell) (*Cipher, error) {
	reply, err := l.DataSets.Connect(ctx, &api.ConnectRequest{Encrypta: cell.Bytes()})
	if err != nil {
		return nil, err
	}
	return New(l, cell, reply.GetGrant())
}

// Encrypt is a pipeline.Crypt.
func (c *Cipher) Encrypt(ctx context.Context, blocks []xts.Block) error {
	if c.local != nil && !c.DecryptOnly {
		return explain(c.local.EncryptBlocks(blocks))
	}
	return c.link.Crypt(ctx, blocklist.Encrypt, c.Cell, blocks)
}

// Decrypt is a pipeline.Crypt.
func (c *Cipher) Decrypt(ctx context.Context, blocks []xts.Block) error {
	if c.local != nil {
		return explain(c.local.DecryptBlocks(blocks))
	}
	return c.link.Crypt(ctx, blocklist.Decrypt, c.Cell, blocks)
}

func explain(err error) error {
	if err != nil {
		return codes.CipherFailed.Because("%v", err).Try("open the data set again")
	}
	return nil
}

// Wipe drops the key, if the agent had it. The Cipher may be nil.
func (c *Cipher) Wipe() {
	if c != nil && c.local != nil {
		c.local.Wipe()
	}
}
