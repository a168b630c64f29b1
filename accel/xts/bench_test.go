package xts

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

// Benchmarks measure the path in use; KEYPLEX_CPU_OFF selects another.

func BenchmarkEncrypt(b *testing.B) { benchmarkSingle(b, (*Cipher).Encrypt) }
func BenchmarkDecrypt(b *testing.B) { benchmarkSingle(b, (*Cipher).Decrypt) }

func BenchmarkEncryptBlocks(b *testing.B) { benchmarkList(b, (*Cipher).EncryptBlocks) }
func BenchmarkDecryptBlocks(b *testing.B) { benchmarkList(b, (*Cipher).DecryptBlocks) }

func BenchmarkNew(b *testing.B) {
	for b.Loop() {
		c, err := New(testKey)
		if err != nil {
			b.Fatal(err)
		}
		c.Wipe()
	}
}

func benchmarkSingle(b *testing.B, crypt func(c *Cipher, dst, src []byte, tweak *[16]byte) error) {
	c := mustCipher(b, activePath, testKey)
	for _, size := range []int{16, 80, 133, 512, 4096, 27_920, 27_998, 1 << 20} {
		b.Run(fmt.Sprintf("%s/%d", Path(), size), func(b *testing.B) {
			block := &randomBlocks(1, size)[0]
			b.SetBytes(int64(size))
			for b.Loop() {
				if err := crypt(c, block.Dst, block.Src, &block.Tweak); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func benchmarkList(b *testing.B, crypt func(*Cipher, []Block) error) {
	const count = 256
	c := mustCipher(b, activePath, testKey)
	run := func(name string, sizes []int) {
		b.Run(Path()+"/"+name, func(b *testing.B) {
			blocks, total := randomBlocks(1, sizes...), 0
			for _, size := range sizes {
				total += size
			}
			b.SetBytes(int64(total))
			for b.Loop() {
				if err := crypt(c, blocks); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
	for _, size := range []int{16, 80, 133, 256, 384, 400, 512, 4096} {
		run(fmt.Sprint(size), slices.Repeat([]int{size}, count))
	}
	random, mixed := rand.New(rand.NewPCG(1, 1)), make([]int, count)
	for i := range mixed {
		mixed[i] = MinSize + random.IntN(300)
	}
	run("mixed", mixed)
}
