package p521

import "github.com/keyplex/keyplex/accel/internal/cpupath"

// A path is a set of kernels. Each needs all that the one before it needs.
type path int

const (
	portable path = iota
	adx
	ifma
)

var activePath = bestPath(cpupath.Enabled())

// Path names the code in use: "ifma", "adx" or "portable".
func Path() string { return activePath.String() }

func (p path) String() string {
	return [...]string{portable: "portable", adx: "adx", ifma: "ifma"}[p]
}

func bestPath(f cpupath.Features) path {
	switch {
	case !f.Has(cpupath.ADX):
		return portable
	case !f.Has(cpupath.AVX512 | cpupath.IFMA):
		return adx
	default:
		return ifma
	}
}
