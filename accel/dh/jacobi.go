package dh

import (
	"math/big"
	"math/bits"
)

// roundSteps leaves a word the three correct bits that decide each sign.
const roundSteps = bits.UintSize - 3

// jacobiVarTime is [big.Jacobi] for a positive x and a positive odd n.
//
// That function makes a long division for every few bits. This one first shrinks
// both numbers by Bernstein and Yang's division steps, in the variant that adds
// and so keeps them positive, where a round of steps needs only their low words.
// No bound is proved for that variant, so the rounds are counted, and the result
// is right wherever they stop.
func jacobiVarTime(x, n *big.Int) int {
	f, g := clone(n), clone(x)
	nextF, nextG := new(big.Int), new(big.Int)
	var factor, product big.Int
	combine := func(z *big.Int, by combination) {
		z.Mul(f, factor.SetUint64(uint64(by.f)))
		z.Add(z, product.Mul(g, factor.SetUint64(uint64(by.g))))
		z.Rsh(z, roundSteps)
	}

	var s divider
	for range 4 * n.BitLen() / roundSteps { // three steps to a bit are usual
		if f.IsUint64() {
			break
		}
		toF, toG := s.round(uint(f.Bits()[0]), uint(g.Bits()[0]))
		combine(nextF, toF)
		combine(nextG, toG)
		f, g, nextF, nextG = nextF, nextG, f, g
	}
	return big.Jacobi(g, f) * (1 - 2*int(s.flips&1))
}

// A combination is a sum of multiples of f and g, over 2^roundSteps.
type combination struct{ f, g uint }

type divider struct {
	lead  int  // halvings of g left before f and g change places
	flips uint // the low bit is set if the symbol has changed sign
}

// round returns the new f and g in terms of the old, given their low words.
func (s *divider) round(f, g uint) (toF, toG combination) {
	toF, toG = combination{f: 1}, combination{g: 1}
	for left := roundSteps; ; {
		zeros := min(bits.TrailingZeros(g), left)
		g, toF = g>>zeros, combination{toF.f << zeros, toF.g << zeros}
		s.flips ^= uint(zeros) & (f>>1 ^ f>>2) // (2/f) is -1 for 3 and 5 mod 8
		s.lead -= zeros
		if left -= zeros; left == 0 {
			return toF, toG
		}
		if s.lead < 0 {
			f, g, toF, toG, s.lead = g, f, toG, toF, -s.lead
			s.flips ^= f & g >> 1 // quadratic reciprocity
		}

		// Clear low bits of g with a multiple of f, whose inverse mod 64 is f(2-f²).
		w := g * f * (f*f - 2) & (1<<min(s.lead+1, left, 6) - 1)
		g, toG = g+w*f, combination{toG.f + w*toF.f, toG.g + w*toF.g}
	}
}
