package mont

import (
	"math/big"
	"slices"
	"testing"
)

// checkMul compares mul and square, word for word, with (xy + qm)/R.
func checkMul(t *testing.T, r *ring, z, x, y number, lane func() (m, x, y *big.Int)) {
	t.Helper()
	radix := powerOfTwo(r.limbs * limbBits)
	low := new(big.Int).Sub(radix, one)
	product, square := make(number, len(z)), make(number, len(z))
	for l := range r.lanes {
		m, a, b := lane()
		r.setModulus(l, m.Bytes())
		r.load(x, l, a.Bytes(), 0)
		r.load(y, l, b.Bytes(), 0)

		inverse := big.NewInt(1) // of m, mod R
		for precision := 1; precision < radix.BitLen(); precision *= 2 {
			step := new(big.Int).Mul(m, inverse)
			inverse.Mul(inverse, step.Sub(big.NewInt(2), step).And(step, low)).And(inverse, low)
		}
		expect := func(want number, ab *big.Int) {
			q := new(big.Int).Mul(ab, inverse)
			q.Neg(q).And(q, low)
			r.load(want, l, ab.Add(ab, q.Mul(q, m)).Bytes(), r.limbs)
		}
		expect(product, new(big.Int).Mul(a, b))
		expect(square, new(big.Int).Mul(a, a))
	}
	if r.mul(z, x, y); !slices.Equal(z, product) {
		t.Fatalf("product of\n%x and\n%x mod\n%x is\n%x, want\n%x", x, y, r.m, z, product)
	}
	copy(z, x)
	if r.square(z, z); !slices.Equal(z, square) {
		t.Fatalf("square of\n%x mod\n%x is\n%x, want\n%x", x, r.m, z, square)
	}
}

// extremes draws operands up to the limits that maxBytes states.
func (s source) extremes(limbs int) func() (m, x, y *big.Int) {
	return func() (m, x, y *big.Int) {
		m = s.odd(8 * maxBytes(limbs))
		if s.IntN(4) == 0 {
			return m, s.below(m), s.number(limbs * limbBits)
		}
		limit := new(big.Int).Lsh(m, 4)
		return m, s.below(limit), s.below(limit)
	}
}

func TestMul(t *testing.T) {
	eachShape(t, func(t *testing.T, r *ring, random source) {
		z, x, y := r.number(), r.number(), r.number()
		for range 400 / r.lanes {
			checkMul(t, r, z, x, y, random.extremes(r.limbs))
		}
	})
}

// TestCarryChains chooses the result, and solves for an operand that gives it.
// The columns under a run of zero limbs sum to just below a multiple of 2^52, so
// one carry must ripple through them all. Runs of full limbs must not carry.
func TestCarryChains(t *testing.T) {
	eachShape(t, func(t *testing.T, r *ring, random source) {
		bits := 8 * maxBytes(r.limbs)
		m := random.odd(bits)
		var a, solver *big.Int
		for solver == nil {
			a = new(big.Int).Rsh(new(big.Int).Mul(m, random.odd(bits)), uint(bits+1))
			solver = new(big.Int).ModInverse(a, m)
		}
		solver.Lsh(solver, uint(r.limbs*limbBits))

		z, x, y := r.number(), r.number(), r.number()
		for range 400 / r.lanes {
			checkMul(t, r, z, x, y, func() (_, _, b *big.Int) {
				b = random.number(bits - 1)
				return m, a, b.Mul(b, solver).Mod(b, m)
			})
		}
	})
}

func checkPick(t *testing.T, s shape, z number, table []uint64, index *vector, random source) {
	t.Helper()
	for i := range table {
		table[i] = random.Uint64()
	}
	entries := len(table) / len(z)
	for first := range entries {
		for i := range index {
			index[i] = uint64((first + 5*(i%s.lanes)) % entries)
		}
		pick(z, table, index)
		for i, got := range z {
			if entry := int(index[i%s.lanes]); got != table[entry*len(z)+i] {
				t.Fatalf("word %d is not from entry %d", i, entry)
			}
		}
	}
}

func TestPick(t *testing.T) {
	eachShape(t, func(t *testing.T, r *ring, random source) {
		checkPick(t, r.shape, r.number(), make([]uint64, 32*r.words()), new(vector), random)
	})
}
