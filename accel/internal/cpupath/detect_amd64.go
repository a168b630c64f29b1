//go:build !purego

package cpupath

import "golang.org/x/sys/cpu"

func detect() Features {
	x86 := &cpu.X86
	var f Features
	if x86.HasAES && x86.HasPCLMULQDQ {
		f |= AESNI
	}
	// Package cpu reports VAES only along with AVX-512, which Zen 3 and Alder
	// Lake lack. AVX2 implies that leaf 7 exists and that YMM state is saved.
	const vaesBit = 1 << 9
	if x86.HasAVX2 && x86.HasVPCLMULQDQ && leaf7ECX()&vaesBit != 0 {
		f |= VAES
	}
	if x86.HasAVX512F && x86.HasAVX512BW && x86.HasAVX512DQ && x86.HasAVX512VL {
		f |= AVX512
	}
	if x86.HasAVX512IFMA {
		f |= IFMA
	}
	if x86.HasADX && x86.HasBMI2 && x86.HasAVX2 {
		f |= ADX
	}
	return f
}

// leaf7ECX returns ECX of CPUID leaf 7, subleaf 0.
func leaf7ECX() uint32
