package engine

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"fmt"

	"github.com/keyplex/keyplex/daemon/internal/keystore"
	"github.com/keyplex/keyplex/daemon/internal/seedkey"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/protocol/cert"
)

// SignInput signs with a version of an application's key. The input is a digest by
// the algorithm's hash, or for Ed25519 and ML-DSA the message.
func (e *Engine) SignInput(
	ctx context.Context, g keystore.Grant, algorithm cert.Algorithm, input []byte,
) ([]byte, error) {
	scheme := g.Algorithm().Seeded
	if scheme == nil {
		return e.Signer(ctx, g, algorithm)(input)
	}
	if err := require(g, keystore.Sign); err != nil {
		return nil, err
	}
	key, release, err := e.softKey(ctx, g)
	if err != nil {
		return nil, err
	}
	defer release()
	e.Count(Accelerator, 1, len(input))
	signature, err := key.seeded.Sign(input)
	if err != nil {
		return nil, err
	}
	sum := sha256.Sum256(input)
	detail := fmt.Sprintf("%s of a message whose SHA-256 is %.16x", scheme.Name, sum[:])
	if err := e.account(ctx, g, detail); err != nil {
		return nil, err
	}
	return signature, nil
}

// VerifyInput reports whether [Engine.SignInput] could have made a signature.
func (e *Engine) VerifyInput(
	ctx context.Context, g keystore.Grant, algorithm cert.Algorithm, input, signature []byte,
) (bool, error) {
	scheme := g.Algorithm().Seeded
	if scheme == nil {
		valid, _, err := e.VerifyWith(ctx, Anywhere, g, algorithm, Claim{Digest: input, Signature: signature})
		return err == nil && valid[0], err
	}
	if err := require(g, keystore.Verify); err != nil {
		return false, err
	}
	if err := e.account(ctx, g, ""); err != nil {
		return false, err
	}
	e.Count(Accelerator, 1, len(input))
	return scheme.Verify(g.Material().Public, input, signature), nil
}

// MAC returns a message's HMAC under a version of an application's key.
func (e *Engine) MAC(ctx context.Context, g keystore.Grant, message []byte) ([]byte, error) {
	at, err := e.placeOf(g)
	if err != nil {
		return nil, err
	}
	// HMAC pads a key with zeros too, but hashes one that is longer than a block.
	if n := g.Material().Length; at == Token && n != roundUp(n) && n > g.Algorithm().Hash.New().BlockSize() {
		return nil, tokenLacks(fmt.Sprintf("a token takes no HMAC key of %d bytes", n))
	}
	return e.HMAC(ctx, at, g, message)
}

// VerifyMAC reports whether [Engine.MAC] gives a claimed result.
func (e *Engine) VerifyMAC(ctx context.Context, g keystore.Grant, message, claimed []byte) (bool, error) {
	if err := require(g, keystore.VerifyMAC); err != nil {
		return false, err
	}
	genuine, err := e.MAC(ctx, g.Reopened(), message)
	defer clear(genuine)
	return err == nil && hmac.Equal(genuine, claimed), err
}

func (e *Engine) expandSeed(ctx context.Context, scheme *seedkey.Scheme, m keystore.Material) (*softKey, error) {
	seed, err := e.token.ReleaseSecretKey(ctx, m.Wrapped)
	if err != nil {
		return nil, err
	}
	defer seed.Wipe()
	if len(seed.Reveal()) != seedkey.SeedSize {
		return nil, hsm.ErrDamagedKey
	}
	key := scheme.Expand(seed.Reveal())
	if m.Public != nil && !bytes.Equal(key.Public, m.Public) {
		key.Wipe()
		return nil, fmt.Errorf("%w: %w", hsm.ErrDamagedKey, errStranger)
	}
	return &softKey{seeded: key}, nil
}
