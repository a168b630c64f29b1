// Package mont raises numbers to powers under an odd modulus, for RSA and
// Diffie-Hellman.
//
// Numbers are big-endian bytes. Their lengths may show in the time taken; their
// values do not, except where a name ends in VarTime. Callers check their
// input, so an operand out of range is a panic.
package mont

import "github.com/keyplex/keyplex/accel/internal/cpupath"

// A Path is a way to compute. Each needs all that the one before it needs.
type Path int

// Sizes that have no IFMA kernel take the portable path whichever is asked for.
const (
	Portable Path = iota
	IFMA
)

// Best returns the fastest path that the processor has and may use.
func Best() Path {
	if cpupath.Enabled().Has(cpupath.AVX512 | cpupath.IFMA) {
		return IFMA
	}
	return Portable
}

func (p Path) String() string { return [...]string{Portable: "portable", IFMA: "ifma"}[p] }
