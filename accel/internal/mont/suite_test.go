package mont

import (
	"fmt"
	"math/big"
	"math/rand/v2"
	"testing"
)

var one = big.NewInt(1)

func shapes() (all []shape) {
	for i := range primeLimbs {
		all = append(all, shape{1, singleLimbs[i]}, shape{2, primeLimbs[i]}, shape{vectorWords, primeLimbs[i]})
	}
	return all
}

func (s shape) String() string { return fmt.Sprintf("%dx%d", s.lanes, s.limbs) }

func needIFMA(tb testing.TB) {
	if Best() < IFMA {
		tb.Skip("no IFMA on this processor or in this build")
	}
}

func eachShape(t *testing.T, test func(t *testing.T, r *ring, random source)) {
	needIFMA(t)
	for i, s := range shapes() {
		t.Run(s.String(), func(t *testing.T) { test(t, new(new(arena).ring(s)), newSource(i)) })
	}
}

type source struct{ *rand.Rand }

func newSource(seed int) source { return source{rand.New(rand.NewPCG(uint64(seed), 52))} }

// number returns one below 2^bits whose limbs come in runs of extreme values.
func (s source) number(bits int) *big.Int {
	x, kind, runs := new(big.Int), s.IntN(8), 1+s.IntN(40)
	for range bits/limbBits + 1 {
		if s.IntN(runs) == 0 {
			kind = s.IntN(8)
		}
		limb := [...]uint64{0, 1, limbMask, limbMask, limbMask - 1, 1 << (limbBits - 1), s.Uint64(), s.Uint64()}[kind]
		x.Lsh(x, limbBits).Add(x, new(big.Int).SetUint64(limb&limbMask))
	}
	return x.And(x, new(big.Int).Sub(powerOfTwo(bits), one))
}

// odd returns an odd number of exactly so many bits.
func (s source) odd(bits int) *big.Int {
	x := s.number(bits)
	return x.SetBit(x, 0, 1).SetBit(x, bits-1, 1)
}

// below returns a number below m, often one at either end.
func (s source) below(m *big.Int) *big.Int {
	x := s.number(m.BitLen())
	if s.IntN(3) == 0 {
		x.SetInt64(s.Int64N(5) - 2)
	}
	return x.Mod(x, m)
}

func powerOfTwo(n int) *big.Int { return new(big.Int).Lsh(one, uint(n)) }

func padded(x *big.Int, size int) []byte { return x.FillBytes(make([]byte, size)) }
