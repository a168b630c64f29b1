package rsa

import (
	"crypto"
	"fmt"
	"slices"
	"testing"

	"github.com/keyplex/keyplex/accel/internal/mont"
)

var benchSizes = []int{2048, 3072, 4096}

func BenchmarkSign(b *testing.B) {
	digest := randomBytes(0, 32)
	for _, bits := range benchSizes {
		run := func(name string, key crypto.Signer) {
			b.Run(fmt.Sprintf("%d/%s", bits, name), func(b *testing.B) {
				for b.Loop() {
					must(key.Sign(nil, digest, crypto.SHA256))
				}
			})
		}
		run("standard", standardKey(bits))
		for path := range mont.Best() + 1 {
			run(path.String(), testKey(path, bits))
		}
	}
}

func BenchmarkRawBatch(b *testing.B) {
	for _, bits := range benchSizes {
		key := testKey(mont.Best(), bits)
		for count := 1; count <= 4; count++ {
			ops := slices.Repeat([]Operation{{Key: key, Input: randomInput(0, key)}}, count)
			b.Run(fmt.Sprintf("%d/%d", bits, count), func(b *testing.B) {
				for b.Loop() {
					RawBatch(ops)
					must(ops[0].Output, ops[0].Err)
				}
				b.ReportMetric(float64(b.N*count)/b.Elapsed().Seconds(), "results/s")
			})
		}
	}
}

func BenchmarkParsePrivateKey(b *testing.B) {
	der := keyDER(2048)
	for b.Loop() {
		must(ParsePrivateKey(der)).Wipe()
	}
}
