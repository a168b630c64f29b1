package xts

import "encoding/binary"

// A mask is XORed into an AES block before and after the cipher: T in IEEE
// 1619, 5.3.1. A data unit's first mask is its encrypted tweak, and each next
// one is the last times x in GF(2¹²⁸), with bytes in little-endian order.
type mask = [aesBlockSize]byte

// maxAdvance is the longest step whose reduced carry still fits a word.
const maxAdvance = 64 - 7

// advance sets next to the mask n AES blocks after m, for n up to maxAdvance.
func advance(next, m *mask, n uint) {
	if n > maxAdvance {
		panic("xts: mask advanced too far at once")
	}
	lo, hi := loadMask(m)
	lo, hi = timesXPow(lo, hi, n)
	storeMask(next, lo, hi)
}

// timesXPow multiplies by xⁿ modulo x¹²⁸ + x⁷ + x² + x + 1, in constant time.
func timesXPow(lo, hi uint64, n uint) (uint64, uint64) {
	carry := hi >> (64 - n)
	return lo<<n ^ carry<<7 ^ carry<<2 ^ carry<<1 ^ carry, hi<<n | lo>>(64-n)
}

func loadMask(m *mask) (lo, hi uint64) {
	return binary.LittleEndian.Uint64(m[:8]), binary.LittleEndian.Uint64(m[8:])
}

func storeMask(m *mask, lo, hi uint64) {
	binary.LittleEndian.PutUint64(m[:8], lo)
	binary.LittleEndian.PutUint64(m[8:], hi)
}
