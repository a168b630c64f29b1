//go:build !amd64 || purego

package mont

// Without assembly, [Best] never leads here.
const noKernels = "mont: this build has no IFMA kernels"

func (*ring) mul(_, _, _ number)     { panic(noKernels) }
func (*ring) square(_, _ number)     { panic(noKernels) }
func pick(number, []uint64, *vector) { panic(noKernels) }
