// Package edge draws numbers for tests, with the long runs of ones and zeros
// that drive carries to their limits and that uniform numbers never have.
package edge

import (
	"math/big"

	"pgregory.net/rapid"
)

// Limb draws a number of a given width in bits.
func Limb(t *rapid.T, width uint) uint64 {
	ones := ^uint64(0) >> (64 - width)
	limits := []uint64{ones, 0, ones, 1, ones - 1, ones / 2, ones/2 + 1}
	if i := rapid.IntRange(0, len(limits)+2).Draw(t, "kind"); i < len(limits) {
		return limits[i]
	}
	// The odd factor spreads out the small numbers that rapid favors.
	return rapid.Uint64().Draw(t, "limb") * 0x9e3779b97f4a7c15 & ones
}

// Below draws a number below m, often close to 0 or to m.
func Below(t *rapid.T, m *big.Int) *big.Int {
	limbs := make([]uint64, rapid.SampledFrom([]int{9, 9, 9, 1}).Draw(t, "words"))
	for i := range limbs {
		limbs[i] = Limb(t, min(64, uint(m.BitLen()-64*i)))
	}
	x := Join(limbs, 64)
	if rapid.Bool().Draw(t, "from the top") {
		x.Not(x)
	}
	return x.Mod(x, m)
}

// Join returns the number with the given limbs, least significant first.
func Join(limbs []uint64, width uint) *big.Int {
	x := new(big.Int)
	for i, limb := range limbs {
		term := new(big.Int).SetUint64(limb)
		x.Add(x, term.Lsh(term, uint(i)*width))
	}
	return x
}
