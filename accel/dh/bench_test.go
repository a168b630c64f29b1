package dh

import (
	"fmt"
	"math/big"
	"testing"

	"github.com/keyplex/keyplex/accel/internal/mont"
)

func BenchmarkAgreement(b *testing.B) {
	for _, bits := range []int{2048, 3072, 4096} {
		run := func(name string, call func()) {
			b.Run(fmt.Sprintf("%d/%s", bits, name), func(b *testing.B) {
				for b.Loop() {
					call()
				}
			})
		}
		for path := range mont.Best() + 1 {
			group := must(newGroup(path, namedGroups[bits].prime(), two, nil))
			key := must(group.GenerateKey(seeded(1), 0))
			peer := must(key.PublicKey())
			run("secret/"+path.String(), func() { must(key.SharedSecret(peer)) })
			if path == mont.Portable {
				x, y := key.value(), new(big.Int).SetBytes(peer.y)
				run("secret/big", func() { new(big.Int).Exp(y, x, group.p) })
				run("validate", func() { must(group.NewPublicKey(peer.y)) })
				run("validate/big", func() { big.Jacobi(y, group.p) })
			}
		}
	}
}
