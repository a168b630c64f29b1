package keyplex

import (
	"context"

	"github.com/keyplex/keyplex/accel/xts"
	"github.com/keyplex/keyplex/clients/internal/link"
	"github.com/keyplex/keyplex/protocol/blocklist"
	"github.com/keyplex/keyplex/protocol/encrypta"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
)

// A cipher runs XTS for one open data set, here or on a node.
type cipher struct {
	link  *link.Link
	icv   encrypta.ICV
	local *xts.Cipher // only under agent protection
}

func (c *Client) newCipher(ctx context.Context, icv encrypta.ICV, p api.Protection) (*cipher, error) {
	x := &cipher{link: c.link, icv: icv}
	if p != api.Protection_PROTECTION_AGENT {
		return x, nil
	}
	reply, err := c.link.DataSets.ReleaseKey(ctx, &api.ReleaseKeyRequest{Icv: icv[:]})
	if err != nil {
		return nil, err
	}
	defer clear(reply.GetXtsKey())
	x.local, err = xts.New(reply.GetXtsKey())
	return x, err
}

func (x *cipher) encrypt(ctx context.Context, blocks []xts.Block) error {
	if x.local != nil {
		return x.local.EncryptBlocks(blocks)
	}
	return x.link.Crypt(ctx, blocklist.Encrypt, x.icv, blocks)
}

func (x *cipher) decrypt(ctx context.Context, blocks []xts.Block) error {
	if x.local != nil {
		return x.local.DecryptBlocks(blocks)
	}
	return x.link.Crypt(ctx, blocklist.Decrypt, x.icv, blocks)
}

func (x *cipher) wipe() {
	if x != nil && x.local != nil {
		x.local.Wipe()
	}
}
