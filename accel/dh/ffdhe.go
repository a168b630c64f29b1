package dh

import (
	"fmt"
	"math/big"
	"sync"
)

// A namedGroup is one of RFC 7919, appendix A. Its generator is 2.
type namedGroup struct {
	prime        func() *big.Int
	exponentBits int
}

var namedGroups = map[int]namedGroup{
	2048: {ffdhePrime(2048, 560316), 225},
	3072: {ffdhePrime(3072, 2625351), 275},
	4096: {ffdhePrime(4096, 5736041), 325},
	6144: {ffdhePrime(6144, 15705020), 375},
	8192: {ffdhePrime(8192, 10965728), 400},
}

var two = big.NewInt(2)

// FFDHE returns the RFC 7919 group of 2048, 3072, 4096, 6144 or 8192 bits.
func FFDHE(bits int) (*Group, error) {
	named, ok := namedGroups[bits]
	if !ok {
		return nil, fmt.Errorf("%w: RFC 7919 has 2048, 3072, 4096, 6144 and 8192 bits, not %d", ErrGroup, bits)
	}
	return NewGroup(named.prime(), two, nil)
}

func recognize(p, g *big.Int) (namedGroup, bool) {
	named, ok := namedGroups[p.BitLen()]
	return named, ok && g.Cmp(two) == 0 && p.Cmp(named.prime()) == 0
}

// ffdhePrime computes 2^b - 2^(b-64) + (⌊2^(b-130) e⌋ + offset) 2^64 - 1 when
// it is first needed.
func ffdhePrime(b uint, offset int64) func() *big.Int {
	return sync.OnceValue(func() *big.Int {
		p := scaledE(b - 130)
		p.Add(p, big.NewInt(offset)).Lsh(p, 64)
		return p.Add(p, powerOfTwo(b)).Sub(p, powerOfTwo(b-64)).Sub(p, one)
	})
}

// scaledE returns ⌊2^n e⌋, from the sum of 1/k!.
func scaledE(n uint) *big.Int {
	const guardBits = 64 // absorb the rounding of a thousand terms
	sum, term := new(big.Int), powerOfTwo(n+guardBits)
	for k := int64(1); term.Sign() > 0; k++ {
		sum.Add(sum, term)
		term.Quo(term, big.NewInt(k))
	}
	return sum.Rsh(sum, guardBits)
}

func powerOfTwo(n uint) *big.Int { return new(big.Int).Lsh(one, n) }
