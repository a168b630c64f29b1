package engine

import (
	"context"
	"crypto"
	"crypto/x509"
	"errors"
	"fmt"

	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/keystore"
	"github.com/keyplex/keyplex/daemon/internal/seedkey"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/protocol/cert"
	"github.com/keyplex/keyplex/protocol/codes"
)

// The sizes of an HMAC key, in bytes.
const (
	MinHMACBytes = 32
	MaxHMACBytes = 512
)

// wrappedIn is what the length of a secret must be a multiple of, to be wrapped.
const wrappedIn = 8

func roundUp(n int) int { return (n + wrappedIn - 1) / wrappedIn * wrappedIn }

// GenerateVersion returns the source of a new version of an application's key. Only an HMAC key has a size to choose.
func (e *Engine) GenerateVersion(t *keystore.Type, hmacBytes int) *keystore.VersionSource {
	switch {
	case t == keystore.HMACKey:
		hmacBytes = roundUp(max(hmacBytes, MinHMACBytes))
		source := e.Generate(t.Algorithm, 8*hmacBytes)
		source.Length = unusualLength(hmacBytes)
		return &keystore.VersionSource{Key: source}
	case t.Algorithm.Seeded != nil:
		return &keystore.VersionSource{Key: e.seedSource(t.Algorithm, nil), HMAC: e.hmacBeside()}
	}
	source := e.Generate(t.Algorithm, t.Bits)
	if t.Algorithm.Kernel == keystore.KernelRSA {
		source.Lane = e.makingRSA
	}
	return &keystore.VersionSource{Key: source, HMAC: e.hmacBeside()}
}

// unusualLength returns 0 for an HMAC key of the default size.
func unusualLength(n int) int {
	if n == MinHMACBytes {
		return 0
	}
	return n
}

// hmacBeside returns the source of the HMAC key that goes with a version. It gives none if the token has no HMAC.
func (e *Engine) hmacBeside() *keystore.Source {
	source := e.Generate(keystore.HMACKey.Algorithm, keystore.HMACKey.Bits)
	generate := source.Make
	source.Make = func(ctx context.Context, under hsm.Pattern) (hsm.KeyPair, error) {
		made, err := generate(ctx, under)
		if errors.Is(err, hsm.ErrUnsupported) {
			return hsm.KeyPair{}, nil
		}
		return made, err
	}
	return source
}

// seedSource returns the source of a seed, which the token makes unless one is given.
// Every token can wrap it as it does an AES key.
func (e *Engine) seedSource(a *keystore.Algorithm, seed []byte) *keystore.Source {
	return e.source(a, seed != nil, func(ctx context.Context, under hsm.Pattern) (made hsm.KeyPair, err error) {
		if seed == nil {
			made.Private, err = e.token.GenerateSecretKey(ctx, under, hsm.SecretAES, seedkey.SeedSize)
		} else {
			made.Private, err = e.token.ImportSecretKey(ctx, under, hsm.ClearKey{Kind: hsm.SecretAES, Value: seed})
		}
		if err != nil {
			return made, err
		}
		key, err := e.expandSeed(ctx, a.Seeded, keystore.Material{Wrapped: made.Private})
		if err != nil {
			return made, err
		}
		defer key.Wipe()
		made.Public = hsm.PublicKey(key.seeded.Public)
		return made, nil
	})
}

// ImportVersion returns the source of a version that was made elsewhere. The key is its bytes, or
// for a pair its PKCS #8; hmacKey may be nil. Both must stay until the request ends.
func (e *Engine) ImportVersion(
	ctx context.Context, t *keystore.Type, key, hmacKey []byte,
) (_ *keystore.VersionSource, err error) {
	version := new(keystore.VersionSource)
	if version.Key, err = e.importKey(ctx, t, key); err != nil || t == keystore.HMACKey {
		return version, err
	}
	if len(hmacKey) == 0 {
		version.HMAC = e.hmacBeside()
		return version, nil
	}
	version.HMAC, err = e.importKey(ctx, keystore.HMACKey, hmacKey)
	return version, err
}

func (e *Engine) importKey(ctx context.Context, t *keystore.Type, key []byte) (*keystore.Source, error) {
	a := t.Algorithm
	switch {
	case t == keystore.HMACKey:
		return e.importHMACKey(ctx, key)
	case a.Seeded != nil:
		seed, err := a.Seeded.ParseSeed(key)
		if err != nil {
			return nil, errNotOfType(t, err.Error())
		}
		gate.WipeAfterReply(ctx, seed)
		return e.seedSource(a, seed), nil
	case !a.IsPair() && 8*len(key) != t.Bits:
		return nil, errNotOfType(t, fmt.Sprintf("it has %d bytes, and not %d", len(key), t.Bits/8))
	case !a.IsPair():
		return e.Import(a, key, nil), nil
	}

	parsed, _ := x509.ParsePKCS8PrivateKey(key) // its error may quote the key
	private, ok := parsed.(crypto.Signer)
	if !ok {
		return nil, errNotOfType(t, "it is no private key in PKCS #8")
	}
	public, err := x509.MarshalPKIXPublicKey(private.Public())
	if spec := cert.PublicKey(public).Spec(); err != nil || spec.Type != a.Spec.Type || spec.Bits != t.Bits {
		return nil, errNotOfType(t, "it is a key of another algorithm or size")
	}
	// Tokens read only the usual encoding.
	usual, err := x509.MarshalPKCS8PrivateKey(private)
	gate.WipeAfterReply(ctx, usual)
	return e.Import(a, usual, public), err
}

func (e *Engine) importHMACKey(ctx context.Context, key []byte) (*keystore.Source, error) {
	if len(key) < MinHMACBytes || len(key) > MaxHMACBytes {
		return nil, errNotOfType(
			keystore.HMACKey,
			fmt.Sprintf("it has %d bytes, and not %d to %d", len(key), MinHMACBytes, MaxHMACBytes),
		)
	}
	padded := make([]byte, roundUp(len(key)))
	copy(padded, key)
	gate.WipeAfterReply(ctx, padded)
	source := e.source(
		keystore.HMACKey.Algorithm,
		true,
		func(ctx context.Context, under hsm.Pattern) (made hsm.KeyPair, err error) {
			made.Private, err = e.token.ImportSecretKey(ctx, under, hsm.ClearKey{Kind: hsm.SecretHMAC, Value: padded})
			return made, err
		},
	)
	source.Length = unusualLength(len(key))
	return source, nil
}

func errNotOfType(t *keystore.Type, why string) error {
	return codes.Invalid.Because("the material is no key of type %s: %s", t.Name, why).
		Try("check the type and the file")
}
