package p521

import (
	"fmt"
	"slices"
	"testing"
)

// eachBatch runs a benchmark on every path, of which the portable one is the
// standard library, with batch sizes on both sides of each switch to lanes.
func eachBatch(b *testing.B, prepare func(b *testing.B, p path, items []Signing) func()) {
	for p := range activePath + 1 {
		sizes := [...][]int{portable: {1}, adx: {1, 32}, ifma: {1, 2, 3, 4, 5, 8, 32}}[p]
		for _, size := range sizes {
			b.Run(fmt.Sprintf("%s/%d", p, size), func(b *testing.B) {
				key := mustPrivateKey(b, p, arbitrary(1))
				op := prepare(b, p, slices.Repeat([]Signing{{Key: key, Digest: digestOf(1)}}, size))
				b.ReportAllocs()
				for b.Loop() {
					op()
				}
				b.ReportMetric(float64(b.N*size)/b.Elapsed().Seconds(), "items/s")
			})
		}
	}
}

func BenchmarkSign(b *testing.B) {
	eachBatch(b, func(_ *testing.B, p path, items []Signing) func() {
		return func() { p.sign(items, hedged) }
	})
}

func BenchmarkVerify(b *testing.B) { eachBatch(b, verifying) }

func BenchmarkVerifyPrecomputed(b *testing.B) {
	eachBatch(b, func(b *testing.B, p path, items []Signing) func() {
		items[0].Key.Public().Precompute()
		return verifying(b, p, items)
	})
}

func verifying(b *testing.B, p path, items []Signing) func() {
	signed := mustSign(b, p, hedged, items...)
	return func() {
		if p.verifyVarTime(signed); signed[0].Err != nil {
			b.Fatal(signed[0].Err)
		}
	}
}
