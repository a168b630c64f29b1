package provider

import (
	"context"

	"github.com/keyplex/keyplex/accel/dh"
)

// DHPublicValue returns g^x mod p, of the group's size.
func (p *Provider) DHPublicValue(ctx context.Context, asked Place, group *dh.Group, key *dh.PrivateKey) (value []byte, ran Place, err error) {
	if ran, err = p.assign(ctx, asked, "", 1); err != nil {
		return nil, 0, err
	}
	if ran == Accelerator {
		public, err := key.PublicKey()
		if err != nil {
			return nil, 0, err
		}
		return public.Bytes(), ran, nil
	}
	x, err := key.Export()
	if err != nil {
		return nil, 0, err
	}
	defer x.Wipe()
	value, err = p.token.DHPublicValue(ctx, group, x)
	return value, ran, err
}

// DHSharedSecret returns y^x mod p, of the group's size. The caller clears it.
func (p *Provider) DHSharedSecret(ctx context.Context, asked Place, group *dh.Group, key *dh.PrivateKey, peer *dh.PublicKey) (shared []byte, ran Place, err error) {
	if ran, err = p.assign(ctx, asked, "", 1); err != nil {
		return nil, 0, err
	}
	if ran == Accelerator {
		shared, err = key.SharedSecret(peer)
		return shared, ran, err
	}
	x, err := key.Export()
	if err != nil {
		return nil, 0, err
	}
	defer x.Wipe()
	shared, err = p.token.DHSharedSecret(ctx, group, x, peer)
	return shared, ran, err
}
