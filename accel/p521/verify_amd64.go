//go:build !purego

package p521

import (
	"sync"

	"github.com/keyplex/keyplex/accel/p521/internal/curve"
	"github.com/keyplex/keyplex/accel/p521/internal/residue"
)

// A verifier is the memory for verifying a group of items that share an
// inversion.
type verifier struct {
	checks      [curve.MaxBatch]curve.Check
	s, sInverse [curve.MaxBatch]residue.Int
}

var verifiers = sync.Pool{New: func() any { return new(verifier) }}

func (p path) verifyVarTime(items []Verification) {
	if p == portable {
		verifyPortably(items)
		return
	}
	v := verifiers.Get().(*verifier)
	defer verifiers.Put(v)
	for len(items) > 0 {
		group := items[:min(len(items), curve.MaxBatch)]
		v.verifyGroupVarTime(p.kernels(), group)
		items = items[len(group):]
	}
}

func (v *verifier) verifyGroupVarTime(kernels curve.Kernels, items []Verification) {
	checks := v.prepare(items)
	defer clear(checks) // or the pool would keep tables alive
	kernels.VerifyVarTime(checks)

	next := 0
	for i := range items {
		item := &items[i]
		if item.Err != nil {
			continue
		}
		switch checks[next].Verdict {
		case curve.Match:
		case curve.Undecided:
			// Only a signature made for the purpose, or a digest of 0, gets here.
			item.Err = item.verifyPortably()
		default:
			item.Err = errMismatch
		}
		next++
	}
}

// prepare fails the malformed items, and returns a check (FIPS 186-5, section
// 6.4.2) for each of the others.
func (v *verifier) prepare(items []Verification) []curve.Check {
	checks := v.checks[:0]
	for i := range items {
		item := &items[i]
		if item.Err = item.check(); item.Err != nil {
			continue
		}
		v.s[len(checks)] = residue.FromBytes(item.Signature.s())
		checks = append(checks, curve.Check{
			U1:    digestScalar(item.Digest),
			R:     residue.FromBytes(item.Signature.r()),
			Q:     item.Key.point(),
			Table: item.Key.table.built.Load(),
		})
	}
	residue.N.InvertAll(v.sInverse[:], v.s[:len(checks)])
	for i := range checks {
		c := &checks[i]
		residue.N.Mul(&c.U1, &c.U1, &v.sInverse[i])
		residue.N.Mul(&c.U2, &c.R, &v.sInverse[i])
	}
	return checks
}
