package residue

import "math/bits"

// Inversion follows Bernstein and Yang, "Fast constant-time gcd computation and
// modular inversion" (2019). By its Theorem 11.2, (49·521 + 57)/17 = 1,505
// division steps are enough for any input. A round takes 62.
const (
	limbBits = 62
	limbMask = 1<<limbBits - 1
	rounds   = (49*521+57)/17/limbBits + 1
)

// A signed is a number in limbs of 62 bits, of which the top one has the sign.
type signed [words]int64

func toSigned(x *Int) signed {
	var s signed
	for i := range s {
		s[i] = int64(x.Bits(uint(i*limbBits)) & limbMask)
	}
	return s
}

// negative returns all ones if s is negative, and else 0.
func (s *signed) negative() int64 { return s[words-1] >> 63 }

// twosComplement returns s modulo 2^576.
func (s *signed) twosComplement() Int {
	var x Int
	for i, limb := range s {
		x.OrBits(uint(i*limbBits), uint64(limb))
	}
	x.OrBits((words-1)*limbBits+64, uint64(s.negative()))
	return x
}

// invert returns 1/x, or 0 for 0.
func (m *Modulus) invert(x *Int) Int {
	// Throughout, f = dx and g = ex modulo m, with d and e between -2m and m.
	f, g := m.signed, toSigned(x)
	d, e := signed{}, signed{1}
	delta := int64(1)
	for range rounds {
		var top, bottom row
		delta, top, bottom = divisionSteps(delta, f[0], g[0])
		f, g = top.apply(&f, &g), bottom.apply(&f, &g)
		d, e = top.applyModulo(m, &d, &e), bottom.applyModulo(m, &d, &e)
	}

	// Now g is 0 and f is ±1.
	sign := func(x *Int) uint64 { return x[words-1] >> 63 }
	inverse := d.twosComplement()
	inverse.AddIf(sign(&inverse), &m.Value)
	negate := uint64(f.negative())
	for i := range inverse {
		inverse[i] ^= negate
	}
	inverse.AddIf(negate&1, &Int{1})
	inverse.AddIf(sign(&inverse), &m.Value)
	return inverse
}

// A row is half the matrix of a round: it takes f and g to (uf + vg)/2^62.
// |u| + |v| is at most 2^62.
type row struct{ u, v int64 }

// divisionSteps works out a round from the lowest limbs of f and g.
func divisionSteps(delta, f, g int64) (_ int64, top, bottom row) {
	top, bottom = row{1, 0}, row{0, 1}
	for range limbBits {
		// An odd g gains f, or loses it if delta is positive.
		odd, positive := -(g & 1), -delta>>63
		g += (f ^ positive - positive) & odd
		bottom.u += (top.u ^ positive - positive) & odd
		bottom.v += (top.v ^ positive - positive) & odd

		// If it lost f, then f becomes what g was.
		swap := odd & positive
		delta = delta ^ swap - swap + 1
		f += g & swap
		top.u = (top.u + bottom.u&swap) << 1
		top.v = (top.v + bottom.v&swap) << 1
		g >>= 1
	}
	return delta, top, bottom
}

// apply returns (uf + vg)/2^62, which is exact.
func (r row) apply(f, g *signed) (z signed) {
	sum := wide{}.plus(r.u, f[0]).plus(r.v, g[0])
	for i := 1; i < words; i++ {
		sum = sum.carry().plus(r.u, f[i]).plus(r.v, g[i])
		z[i-1] = int64(sum.low & limbMask)
	}
	z[words-1] = int64(sum.carry().low)
	return z
}

// applyModulo returns (ud + ve)/2^62 modulo m, as (ud + ve + km)/2^62. First k
// lifts a negative d or e by m, which brings the sum within ±2^62·m. Then it
// drops by less than 2^62 to make the division exact, so the result is between
// -2m and m again.
func (r row) applyModulo(m *Modulus, d, e *signed) (z signed) {
	sum := wide{}.plus(r.u, d[0]).plus(r.v, e[0])
	k := r.u&d.negative() + r.v&e.negative()
	k -= (int64(m.inverse*sum.low) + k) & limbMask
	sum = sum.plus(k, m.signed[0])
	for i := 1; i < words; i++ {
		sum = sum.carry().plus(r.u, d[i]).plus(r.v, e[i]).plus(k, m.signed[i])
		z[i-1] = int64(sum.low & limbMask)
	}
	z[words-1] = int64(sum.carry().low)
	return z
}

// A wide is a 128-bit number in two's complement.
type wide struct{ high, low uint64 }

// plus returns w + xy.
func (w wide) plus(x, y int64) wide {
	high, low := bits.Mul64(uint64(x), uint64(y))
	low, carry := bits.Add64(w.low, low, 0)
	high, _ = bits.Add64(w.high, high, carry)
	return wide{high - uint64(x>>63&y+y>>63&x), low}
}

// carry returns w without its lowest limb.
func (w wide) carry() wide {
	return wide{uint64(int64(w.high) >> limbBits), w.high<<(64-limbBits) | w.low>>limbBits}
}
