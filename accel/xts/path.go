package xts

import "github.com/keyplex/keyplex/accel/internal/cpupath"

// A path is a set of kernels. Each needs all that the one before it needs.
type path int

const (
	portable path = iota
	aesni
	vaes256
	vaes512
)

var activePath = bestPath(cpupath.Enabled())

// Path names the code in use: "vaes512", "vaes256", "aesni" or "portable".
func Path() string { return activePath.String() }

func (p path) String() string {
	return [...]string{portable: "portable", aesni: "aesni", vaes256: "vaes256", vaes512: "vaes512"}[p]
}

func bestPath(f cpupath.Features) path {
	switch {
	case !f.Has(cpupath.AESNI):
		return portable
	case !f.Has(cpupath.VAES):
		return aesni
	case !f.Has(cpupath.AVX512):
		return vaes256
	default:
		return vaes512
	}
}
