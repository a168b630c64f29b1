package p521

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"errors"
	"fmt"
	"sync"

	"github.com/keyplex/keyplex/accel/p521/internal/residue"
	"github.com/keyplex/keyplex/accel/secret"
)

const (
	// PrivateKeySize is the size of a private scalar, in big-endian order.
	PrivateKeySize = residue.Size
	// PublicKeySize is the size of an uncompressed point: 4, then x and y.
	PublicKeySize = 1 + 2*residue.Size

	uncompressed = 4
)

var (
	errScalarRange = errors.New("p521: the private key is 0, or not below the order of the curve")
	errPointForm   = errors.New("p521: the public key is not an uncompressed point")
	errOffCurve    = errors.New("p521: the public key is not a point on the curve")
)

// A PrivateKey is safe for concurrent use, [PrivateKey.Wipe] included.
type PrivateKey struct {
	public *PublicKey

	mu       sync.RWMutex
	scalar   *secret.Bytes
	standard func() *ecdsa.PrivateKey // on the portable path; a function, so that fmt cannot print it
}

// NewPrivateKey returns the key with a scalar from 1 to n - 1. It keeps no
// reference to scalar. It fails if [SelfTest] does.
func NewPrivateKey(scalar []byte) (*PrivateKey, error) {
	if err := SelfTest(); err != nil {
		return nil, err
	}
	return activePath.newPrivateKey(scalar)
}

func (p path) newPrivateKey(scalar []byte) (*PrivateKey, error) {
	if len(scalar) != PrivateKeySize {
		return nil, fmt.Errorf("p521: the private key has %d bytes, want %d", len(scalar), PrivateKeySize)
	}
	d := residue.FromBytes((*[PrivateKeySize]byte)(scalar))
	defer clear(d[:])
	if !residue.N.IsUnit(&d) {
		return nil, errScalarRange
	}

	k := new(PrivateKey)
	point, ok := p.publicPoint(&d)
	if !ok {
		standard, err := ecdsa.ParseRawPrivateKey(elliptic.P521(), scalar)
		if err != nil {
			return nil, fmt.Errorf("p521: %w", err)
		}
		if point, err = standard.PublicKey.Bytes(); err != nil {
			return nil, fmt.Errorf("p521: %w", err)
		}
		k.standard = func() *ecdsa.PrivateKey { return standard }
	}
	var err error
	if k.public, err = p.newPublicKey(point); err != nil {
		return nil, err
	}
	k.scalar = secret.New(PrivateKeySize)
	copy(k.scalar.Reveal(), scalar)
	return k, nil
}

// Public returns the public half, which outlives [PrivateKey.Wipe].
func (k *PrivateKey) Public() *PublicKey { return k.public }

// Wipe zeroes the scalar, and makes every later signing fail. On the portable
// path it can only drop the copy that [crypto/ecdsa] holds.
func (k *PrivateKey) Wipe() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.scalar.Wipe()
	k.standard = nil
}

// A PublicKey is a point that is known to be on the curve. It is safe for
// concurrent use.
type PublicKey struct {
	encoded  [PublicKeySize]byte
	standard *ecdsa.PublicKey
	path     path
	table    keyTable
}

// NewPublicKey returns the key with an uncompressed point (SEC 1, section
// 2.3.3), which it validates. It fails if [SelfTest] does.
func NewPublicKey(point []byte) (*PublicKey, error) {
	if err := SelfTest(); err != nil {
		return nil, err
	}
	return activePath.newPublicKey(point)
}

func (p path) newPublicKey(point []byte) (*PublicKey, error) {
	if len(point) != PublicKeySize {
		return nil, fmt.Errorf("%w: it has %d bytes, want %d", errPointForm, len(point), PublicKeySize)
	}
	if point[0] != uncompressed {
		return nil, fmt.Errorf("%w: it starts with %d, want %d", errPointForm, point[0], uncompressed)
	}
	standard, err := ecdsa.ParseUncompressedPublicKey(elliptic.P521(), point)
	if err != nil {
		return nil, errOffCurve
	}
	return &PublicKey{encoded: [PublicKeySize]byte(point), standard: standard, path: p}, nil
}

// Bytes returns the uncompressed point.
func (k *PublicKey) Bytes() []byte {
	encoded := k.encoded
	return encoded[:]
}

// Precompute makes verifying under k several times faster, for up to 484 KiB of
// memory and the time of a few dozen verifications. It may be called at any time;
// later calls, and calls on the portable path, do nothing.
func (k *PublicKey) Precompute() { k.precompute() }
