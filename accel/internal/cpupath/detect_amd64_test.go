//go:build linux && !purego

package cpupath

import (
	"os"
	"slices"
	"strings"
	"testing"
)

func TestDetectAgreesWithLinux(t *testing.T) {
	info, err := os.ReadFile("/proc/cpuinfo")
	if err != nil {
		t.Skip(err)
	}
	words := strings.Fields(string(info))
	absent := func(flag string) bool { return !slices.Contains(words, flag) }
	for feature, flags := range map[Features][]string{
		AESNI:  {"aes", "pclmulqdq"},
		VAES:   {"vaes", "vpclmulqdq", "avx2"},
		AVX512: {"avx512f", "avx512bw", "avx512dq", "avx512vl"},
		IFMA:   {"avx512ifma"},
		ADX:    {"adx", "bmi2", "avx2"},
	} {
		if got, want := detect().Has(feature), !slices.ContainsFunc(flags, absent); got != want {
			t.Errorf("%v: detected %t, Linux says %t", flags, got, want)
		}
	}
}
