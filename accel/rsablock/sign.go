package rsablock

import (
	"bytes"
	"crypto"
	"math/big"
	"slices"
)

var x931Hashes = map[crypto.Hash]byte{crypto.SHA1: 0x33, crypto.SHA256: 0x34, crypto.SHA512: 0x35, crypto.SHA384: 0x36, crypto.SHA224: 0x38}

// X931 returns the block of ANSI X9.31 for a modulus of so many bits, which must
// be whole bytes. The hash must be SHA-1 or SHA-2.
func X931(bits int, hash crypto.Hash, digest []byte) ([]byte, error) {
	id, known := x931Hashes[hash]
	n := bits/8 - len(digest) - 4
	if !known || bits%8 != 0 || n < 0 {
		return nil, ErrLength
	}
	return slices.Concat([]byte{0x6b}, bytes.Repeat([]byte{0xbb}, n), []byte{0xba}, digest, []byte{id, 0xcc}), nil
}

var shadows = [16]byte{0xe, 3, 5, 8, 9, 4, 2, 0xf, 0, 0xd, 0xb, 6, 7, 0xa, 0xc, 1}

// ISO9796 returns the block of ISO 9796-1 for a modulus of so many bits. Its
// signatures can be forged.
func ISO9796(bits int, message []byte) ([]byte, error) {
	z := len(message)
	if z == 0 || 16*z > bits+2 {
		return nil, ErrLength
	}
	block := make([]byte, 2*((bits+13)/16))
	for i := range len(block) / 2 {
		b, pair := message[z-1-i%z], block[len(block)-2*i-2:]
		pair[0], pair[1] = shadows[b>>4]<<4|shadows[b&0xf], b
	}
	block[len(block)-2*z] ^= 1
	block[len(block)-1] = block[len(block)-1]<<4 | 6

	top := new(big.Int).Lsh(big.NewInt(1), uint(bits-2))
	x := new(big.Int).SetBytes(block)
	return x.Mod(x, top).Add(x, top).FillBytes(make([]byte, (bits+7)/8)), nil
}

// Negate returns n-x, as long as x. X9.31 and ISO 9796-1 send the lesser of a
// signature and its negative, so a verifier accepts a block or its negative.
func Negate(n *big.Int, x []byte) []byte {
	return new(big.Int).Sub(n, new(big.Int).SetBytes(x)).FillBytes(make([]byte, len(x)))
}
