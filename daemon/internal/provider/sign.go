package provider

import (
	"context"
	"crypto/rand"
	stdrsa "crypto/rsa"

	"github.com/keyplex/keyplex/accel/p521"
	"github.com/keyplex/keyplex/accel/rsa"
	"github.com/keyplex/keyplex/protocol/cert"
	"github.com/keyplex/keyplex/protocol/codes"
)

// Sign signs each digest. ECDSA and DSA signatures are in ASN.1. The algorithm
// must fit the key.
func (p *Provider) Sign(ctx context.Context, asked Place, key Key, algorithm cert.Algorithm, digests ...[]byte) (signatures [][]byte, ran Place, err error) {
	if err := checkDigests(algorithm, digests); err != nil {
		return nil, 0, err
	}
	if ran, err = p.assign(ctx, asked, key.obstacle(), len(digests)); err != nil {
		return nil, 0, err
	}
	if ran == Token {
		signatures, err = each(ctx, digests, func(digest []byte) ([]byte, error) { return p.token.Sign(ctx, key.KeyPair, digest, algorithm.Opts()) })
		return signatures, ran, err
	}

	soft, release, err := p.acquire(ctx, key)
	if err != nil {
		return nil, 0, err
	}
	defer release()
	switch {
	case soft.p521 != nil:
		signatures, err = p.signP521(ctx, soft.p521, digests)
	case soft.rsa != nil:
		signatures, err = p.signRSA(ctx, soft.rsa, algorithm, digests)
	default:
		signatures, err = each(ctx, digests, func(digest []byte) ([]byte, error) { return soft.other.Sign(rand.Reader, digest, algorithm.Hash) })
	}
	return signatures, ran, err
}

// Signer returns Sign for one digest at a time, wherever the key signs.
func (p *Provider) Signer(ctx context.Context, key Key, algorithm cert.Algorithm) cert.SignFunc {
	return func(digest []byte) ([]byte, error) {
		signatures, _, err := p.Sign(ctx, Anywhere, key, algorithm, digest)
		if err != nil {
			return nil, err
		}
		return signatures[0], nil
	}
}

func (p *Provider) signP521(ctx context.Context, key *p521.PrivateKey, digests [][]byte) ([][]byte, error) {
	items := make([]p521.Signing, len(digests))
	for i, digest := range digests {
		items[i] = p521.Signing{Key: key, Digest: digest}
	}
	if err := p.p521Signing.do(ctx, items); err != nil {
		return nil, err
	}
	return each(ctx, items, func(item p521.Signing) ([]byte, error) { return item.Signature.ASN1(), item.Err })
}

func (p *Provider) signRSA(ctx context.Context, key *rsa.PrivateKey, algorithm cert.Algorithm, digests [][]byte) ([][]byte, error) {
	bits := key.Public().(*stdrsa.PublicKey).N.BitLen()
	inputs, err := each(ctx, digests, func(digest []byte) ([]byte, error) { return rsa.Encode(nil, bits, digest, algorithm.Opts()) })
	if err != nil {
		return nil, codes.Invalid.Because("an RSA key of %d bits cannot sign with %s: %v", bits, algorithm, err).Try("use a shorter hash or a longer key")
	}
	return p.raw(ctx, key, inputs...)
}

func (p *Provider) raw(ctx context.Context, key *rsa.PrivateKey, inputs ...[]byte) ([][]byte, error) {
	items := make([]rsa.Operation, len(inputs))
	for i, input := range inputs {
		items[i] = rsa.Operation{Key: key, Input: input}
	}
	if err := p.rsa.do(ctx, items); err != nil {
		return nil, err
	}
	return each(ctx, items, func(item rsa.Operation) ([]byte, error) { return item.Output, item.Err })
}

// RawRSA returns x^d mod n, where x is as long as the modulus and below it. It
// is safe only on a properly encoded message.
func (p *Provider) RawRSA(ctx context.Context, asked Place, key Key, x []byte) (y []byte, ran Place, err error) {
	if ran, err = p.assign(ctx, asked, key.obstacle(), 1); err != nil {
		return nil, 0, err
	}
	if ran == Token {
		y, err = p.token.RawRSA(ctx, key.KeyPair, x)
		return y, ran, err
	}
	soft, release, err := p.acquire(ctx, key)
	if err != nil {
		return nil, 0, err
	}
	defer release()
	if soft.rsa == nil {
		return nil, 0, codes.Invalid.Because("the key is not an RSA key")
	}
	outputs, err := p.raw(ctx, soft.rsa, x)
	if err != nil {
		return nil, 0, err
	}
	return outputs[0], ran, nil
}

func checkDigests(algorithm cert.Algorithm, digests [][]byte) error {
	if !algorithm.Hash.Available() {
		return codes.Invalid.Because("the hash is not known").Try("use SHA-256, SHA-384 or SHA-512")
	}
	for i, digest := range digests {
		if len(digest) != algorithm.Hash.Size() {
			return codes.Invalid.Because("digest %d has %d bytes, and one of %v has %d", i+1, len(digest), algorithm.Hash, algorithm.Hash.Size()).
				Try("hash the message first")
		}
	}
	return nil
}

// each maps the items, until one fails or the context ends.
func each[In, Out any](ctx context.Context, items []In, do func(In) (Out, error)) (results []Out, err error) {
	results = make([]Out, len(items))
	for i, item := range items {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if results[i], err = do(item); err != nil {
			return nil, err
		}
	}
	return results, nil
}
