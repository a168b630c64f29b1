package engine

import (
	"context"
	"crypto"
	"crypto/rand"
	"errors"

	"github.com/keyplex/keyplex/accel/rsablock"
	"github.com/keyplex/keyplex/daemon/internal/keystore"
)

const (
	nonceSize = 12
	tagSize   = 16
	// sealingHash is OAEP's, for an application's RSA key.
	sealingHash = crypto.SHA256
)

// placeOf returns where an application's key is used.
func (e *Engine) placeOf(g keystore.Grant) (Place, error) {
	work := workOf(g)
	work.BeyondToken = len(g.Material().Context) > 0 || g.Material().Length != 0
	return e.Choose(Anywhere, work)
}

// SealsQuickly reports whether the grant's key seals and opens by AES on this node's processor,
// which takes less time than a call does to reach it.
func (e *Engine) SealsQuickly(g keystore.Grant) bool {
	at, err := e.placeOf(g)
	return err == nil && at == Accelerator && !g.Algorithm().IsPair()
}

// Seal encrypts a message under a version of an application's key: by AES-GCM with a
// random nonce, which comes first in the result, or by RSA-OAEP.
func (e *Engine) Seal(ctx context.Context, g keystore.Grant, message, associated []byte) ([]byte, error) {
	if err := require(g, keystore.Encrypt); err != nil {
		return nil, err
	}
	at, err := e.placeOf(g)
	if err != nil {
		return nil, err
	}
	if g.Algorithm().IsPair() {
		return e.OAEP(ctx, at, g, sealingHash, message)
	}

	sealed := make([]byte, nonceSize, nonceSize+len(message)+tagSize)
	rand.Read(sealed)
	e.nonces.add(g.Nonces(), 1)
	inPlace := sealed[nonceSize : nonceSize+len(message)]
	copy(inPlace, message)
	ciphertext, err := e.GCM(ctx, at, g, sealed, inPlace, associated)
	if err != nil {
		clear(inPlace)
		return nil, err
	}
	return append(sealed, ciphertext...), nil
}

// Open is the reverse of [Engine.Seal], and may overwrite what it is given. Whatever
// is wrong with that, the error is [ErrNotAuthentic].
func (e *Engine) Open(ctx context.Context, g keystore.Grant, sealed, associated []byte) ([]byte, error) {
	if err := require(g, keystore.Decrypt); err != nil {
		return nil, err
	}
	if g.Algorithm().IsPair() {
		return e.OpenOAEP(ctx, g, sealingHash, nil, sealed)
	}
	at, err := e.placeOf(g)
	if err != nil {
		return nil, err
	}
	if len(sealed) < nonceSize+tagSize {
		return nil, ErrNotAuthentic
	}
	return e.GCM(ctx, at, g, sealed[:nonceSize], sealed[nonceSize:], associated)
}

// OpenOAEP is [Engine.Open] for an RSA key, with any hash and label.
func (e *Engine) OpenOAEP(
	ctx context.Context, g keystore.Grant, hash crypto.Hash, label, sealed []byte,
) ([]byte, error) {
	if err := require(g, keystore.Decrypt); err != nil {
		return nil, err
	}
	at, err := e.placeOf(g)
	if err != nil {
		return nil, err
	}
	message, err := e.decryptOAEP(ctx, at, g, rsablock.OAEP{Hash: hash, MaskHash: hash, Label: label}, sealed)
	if errors.Is(err, ErrDoesNotFit) {
		return nil, ErrNotAuthentic
	}
	return message, err
}

// Reseal opens a message under one version and seals it under another. It counts as one use.
func (e *Engine) Reseal(ctx context.Context, from, to keystore.Grant, sealed, associated []byte) ([]byte, error) {
	if err := require(from, keystore.Reopen); err != nil {
		return nil, err
	}
	message, err := e.Open(ctx, from.Reopened(), sealed, associated)
	if err != nil {
		return nil, err
	}
	defer clear(message)
	return e.Seal(ctx, to, message, associated)
}
