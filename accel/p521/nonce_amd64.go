//go:build !purego

package p521

import (
	"crypto/sha512"
	"crypto/subtle"

	"github.com/keyplex/keyplex/accel/p521/internal/residue"
)

// entropySize matches the curve's strength. With it the longest message that
// nonces hash still fits in two blocks.
const entropySize = 32

// A nonceSource is the HMAC_DRBG of RFC 6979, section 3.2, on SHA-512.
//
// It spells out HMAC over buffers of its own. Package hmac would allocate for
// each of a nonce's three keys, and leave the private key where it cannot be
// wiped.
type nonceSource struct {
	key [sha512.BlockSize]byte // K, padded with zeros

	// The inner hash reads a padded key, V, a separator and the seed. The outer
	// one reads a padded key and the inner hash.
	inner [seedAt + 2*residue.Size + entropySize]byte
	outer [sha512.BlockSize + sha512.Size]byte

	output [2 * sha512.Size]byte
}

const (
	valueAt     = sha512.BlockSize
	separatorAt = valueAt + sha512.Size
	seedAt      = separatorAt + 1
)

var innerPad, outerPad = repeated(0x36), repeated(0x5c)

func repeated(b byte) (block [sha512.BlockSize]byte) {
	for i := range block {
		block[i] = b
	}
	return block
}

// candidate returns the first k for private key d and digest e. The entropy is
// the additional data of section 3.6. With probability 2^-262, k is not below n.
func (s *nonceSource) candidate(d, e *residue.Int, entropy []byte) residue.Int {
	value, seed := s.inner[valueAt:separatorAt], s.inner[seedAt:]
	d.PutBytes((*[residue.Size]byte)(seed))
	e.PutBytes((*[residue.Size]byte)(seed[residue.Size:]))
	seedEnd := seedAt + 2*residue.Size + copy(seed[2*residue.Size:], entropy)

	clear(s.key[:])
	for i := range value {
		value[i] = 1
	}
	for separator := range byte(2) {
		s.inner[separatorAt] = separator
		s.mac(s.key[:], seedEnd)
		s.mac(value, separatorAt)
	}
	for i := 0; i < len(s.output); i += sha512.Size {
		s.mac(value, separatorAt)
		copy(s.output[i:], value)
	}
	return residue.FromLeftmostBits(s.output[:])
}

// mac writes to dst the HMAC under K of the inner buffer, from V up to end.
func (s *nonceSource) mac(dst []byte, end int) {
	subtle.XORBytes(s.inner[:], s.key[:], innerPad[:])
	subtle.XORBytes(s.outer[:], s.key[:], outerPad[:])
	*(*[sha512.Size]byte)(s.outer[sha512.BlockSize:]) = sha512.Sum512(s.inner[:end])
	*(*[sha512.Size]byte)(dst) = sha512.Sum512(s.outer[:])
}
