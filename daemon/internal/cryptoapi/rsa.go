package cryptoapi

import (
	"cmp"
	"crypto"
	stdrsa "crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"math/big"
	"slices"

	"github.com/keyplex/keyplex/accel/rsa"
	"github.com/keyplex/keyplex/accel/rsablock"
	"github.com/keyplex/keyplex/accel/secret"
	"github.com/keyplex/keyplex/daemon/internal/provider"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/protocol/codes"
	wire "github.com/keyplex/keyplex/protocol/cryptov1"
	"github.com/keyplex/keyplex/protocol/qc3"
)

// An rsaKey does the raw operations on one provider. As on IBM's hardware, the
// block is formatted in software, so both providers have every format.
type rsaKey struct {
	*key
	*stdrsa.PublicKey
	at qc3.Provider
}

func (c *call) rsaKey(k *key, at qc3.Provider, kinds ...qc3.KeyType) (rsaKey, error) {
	if err := k.mustBe(kinds...); err != nil {
		return rsaKey{}, err
	}
	parsed, err := x509.ParsePKIXPublicKey(k.public)
	if err != nil {
		return rsaKey{}, err
	}
	public := parsed.(*stdrsa.PublicKey)
	return rsaKey{k, public, at}, c.checkStrength(k.kind, public.N.BitLen())
}

// holds reports whether x is a number that the raw operations take.
func (k rsaKey) holds(x []byte) bool {
	return len(x) == k.Size() && new(big.Int).SetBytes(x).Cmp(k.N) < 0
}

func (k rsaKey) rawPublic(c *call, x []byte) ([]byte, error) {
	if k.at == qc3.Hardware {
		return c.token.RawRSAPublic(c.ctx, hsm.PublicKey(k.public), x)
	}
	public, err := rsa.NewPublicKey(k.PublicKey)
	if err != nil {
		return nil, err
	}
	return public.Raw(x)
}

func (k rsaKey) rawPrivate(c *call, x []byte) ([]byte, error) {
	if k.private != nil && k.at == qc3.Software {
		return k.private.(*rsa.PrivateKey).Raw(x)
	}
	pair, err := c.pairOf(k.key)
	if err != nil {
		return nil, err
	}
	y, _, err := c.provider.RawRSA(c.ctx, k.at, pair, x)
	return y, err
}

// pairOf returns a private key as the token takes it, which is wrapped.
func (c *call) pairOf(k *key) (provider.Key, error) {
	if k.private == nil {
		return provider.Key{KeyPair: hsm.KeyPair{Private: k.wrapped, Public: hsm.PublicKey(k.public)}, Software: !k.confined}, nil
	}
	pair, err := c.importPair(c.passingMaster(), k)
	return provider.Key{KeyPair: pair}, err
}

// passingMaster is the master key for a key that is not kept.
func (c *call) passingMaster() hsm.Pattern { return state.Registers.Get(c.view).GetCurrent().Pattern() }

func (c *call) importPair(under hsm.Pattern, k *key) (hsm.KeyPair, error) {
	der := secret.Move(slices.Clone(k.value))
	defer der.Wipe()
	pair, err := c.token.ImportPair(c.ctx, under, der, hsm.PublicKey(k.public))
	if errors.Is(err, hsm.ErrDamagedKey) {
		err = codes.BadKeyString.Because("the token cannot use the private key").Try("check it with openssl pkey -check")
	}
	return pair, err
}

var blockTypes = map[qc3.Scheme]rsablock.Type{qc3.PKCS1Type0: rsablock.Zeros, qc3.PKCS1Type1: rsablock.Ones, qc3.PKCS1Type2: rsablock.Random}

func checkRSACipher(a *wire.Asymmetric, inContext bool) error {
	switch {
	case !slices.Contains(cipherSchemes, a.Scheme):
		return codes.BadScheme.Because("%s does not encrypt", qc3.Word(a.Scheme)).Try("use %s", words(cipherSchemes))
	case a.Scheme == qc3.OAEP:
		return checkHash(a.Hash)
	case a.Hash != 0 && !inContext:
		return codes.BadHash.Because("%s encrypts without a hash", qc3.Word(a.Scheme)).Try("leave it out")
	}
	return nil
}

// rsaCipher uses the half of the key that it is given, as IBM does. But a pair
// that has a usage always encrypts with its public half.
func (c *call) rsaCipher(a *wire.Asymmetric, given *key, at qc3.Provider, dir direction) (*operation, error) {
	k, err := c.rsaKey(given, at, qc3.KeyRSA, qc3.KeyRSAPublic)
	if err != nil {
		return nil, err
	}
	private := k.kind == qc3.KeyRSA && (dir == decrypt || k.usage == 0 && a.Scheme != qc3.OAEP)
	if dir == decrypt && (a.Scheme == qc3.OAEP || k.usage != 0) {
		err = k.mustBe(qc3.KeyRSA)
	}
	// Only OAEP keeps a caller from turning the private operation on any number.
	exposes := private && k.guard != "" && a.Scheme != qc3.OAEP
	if err := cmp.Or(err, c.useLegacyIf(exposes, qc3.Word(a.Scheme)+" with a stored private key")); err != nil {
		return nil, err
	}
	raw := k.rawPublic
	if private {
		raw = k.rawPrivate
	}
	return &operation{at: at, feed: func(c *call, p piece) ([]byte, error) {
		if exposes {
			c.handedOut = fmt.Sprintf("the private operation in %s, on data whose SHA-256 is %.16x", qc3.Word(a.Scheme), sha256Of(p.data))
		}
		if dir == encrypt {
			block, err := padRSA(a.Scheme, hashes[a.Hash], k.Size(), p.data)
			defer clear(block)
			if err != nil || !k.holds(block) {
				return nil, codes.BadClearLength.Because("%d bytes do not fit an RSA key of %d bits in %s", len(p.data), k.N.BitLen(), qc3.Word(a.Scheme)).
					Try("encrypt the data with AES, and only its key with RSA")
			}
			return raw(c, block)
		}
		if !k.holds(p.data) {
			return nil, codes.BadInputLength.Because("the data is not a number of %d bytes below the key's modulus", k.Size()).Try("check that this key encrypted it")
		}
		block, err := raw(c, p.data)
		if err != nil {
			return nil, err
		}
		message, err := unpadRSA(a.Scheme, hashes[a.Hash], block)
		if err != nil {
			return nil, errPadding()
		}
		return message, nil
	}}, nil
}

func sha256Of(data []byte) []byte {
	sum := sha256.Sum256(data)
	return sum[:]
}

func padRSA(scheme qc3.Scheme, hash crypto.Hash, size int, message []byte) ([]byte, error) {
	switch scheme {
	case qc3.OAEP:
		return rsablock.PadOAEP(size, hash, message)
	case qc3.ZeroPad:
		return append(make([]byte, max(0, size-len(message))), message...), nil
	default:
		return blockTypes[scheme].Pad(size, message)
	}
}

func unpadRSA(scheme qc3.Scheme, hash crypto.Hash, block []byte) ([]byte, error) {
	switch scheme {
	case qc3.OAEP:
		return rsablock.UnpadOAEP(hash, block)
	case qc3.ZeroPad:
		return block, nil
	default:
		return blockTypes[scheme].Unpad(block)
	}
}
