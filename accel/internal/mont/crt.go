package mont

import (
	"errors"

	"github.com/keyplex/keyplex/accel/secret"
)

// Factors is the second form of an RSA private key in RFC 8017, section 3.2.
// The primes have no leading zero byte.
type Factors struct{ P, Q, DP, DQ, QInv []byte }

func (f Factors) primeSize() int { return max(len(f.P), len(f.Q)) }

// A CRT raises to a secret power modulo a product of two secret primes. It is
// safe for concurrent use.
type CRT struct {
	n      *Modulus
	memory *secret.Bytes
	f      *Factors // in memory; a pointer, so that fmt cannot reach it
	ifma   *ifmaKey // nil on the portable path
}

// NewCRT copies f, the factors of n. It checks only their form: wrong values
// give wrong results.
func NewCRT(n *Modulus, f Factors) (*CRT, error) {
	p, q := len(f.P), len(f.Q)
	switch {
	case !usable(f.P) || !usable(f.Q):
		return nil, errors.New("a prime is even or too small")
	case f.primeSize() >= n.Size() || p+q < n.Size():
		return nil, errors.New("the primes' lengths do not fit the modulus")
	case len(f.DP) > p || len(f.DQ) > q || len(f.QInv) > p:
		return nil, errors.New("a CRT value is longer than its prime")
	}

	ifma := newIFMAKey(n, f)
	c := &CRT{n: n, memory: secret.New(ifma.size() + 3*p + 2*q), ifma: ifma}
	free := c.memory.Reveal()
	keep := func(x []byte, size int) (kept []byte) {
		kept, free = free[:size], free[size:]
		copy(kept[size-len(x):], x)
		return kept
	}
	if ifma != nil {
		ifma.prepare(keep(nil, ifma.size()), f) // first, where it is aligned
	}
	c.f = &Factors{keep(f.P, p), keep(f.Q, q), keep(f.DP, p), keep(f.DQ, q), keep(f.QInv, p)}
	return c, nil
}

// Wipe zeroes the secrets. It may be called again, but not while c is in use.
func (c *CRT) Wipe() { c.memory.Wipe() }

// Wiped reports whether c is no longer of use.
func (c *CRT) Wiped() bool { return c.memory.Reveal() == nil }

// A Job asks for Z to be set to X raised to the power that Key holds.
type Job struct {
	Key  *CRT
	Z, X []byte
}

const (
	groupSize = vectorWords / 2

	// minGroup is the fewest jobs for which eight lanes beat two at a time.
	minGroup = 3
)

// Run does the jobs, side by side where their primes are of a size.
func Run(jobs []Job) {
	for _, j := range jobs {
		j.Key.n.require(j.Z, j.X)
		if j.Key.ifma == nil {
			j.runPortable()
		}
	}
	for _, limbs := range primeLimbs {
		group := make([]Job, 0, groupSize)
		for _, j := range jobs {
			if k := j.Key.ifma; k != nil && k.limbs == limbs {
				group = append(group, j)
			}
			if len(group) == groupSize {
				runGroup(group)
				group = group[:0]
			}
		}
		runGroup(group)
	}
}

func runGroup(jobs []Job) {
	if len(jobs) >= minGroup {
		runLanes(vectorWords, jobs)
		return
	}
	for i := range jobs {
		runLanes(2, jobs[i:i+1])
	}
}
