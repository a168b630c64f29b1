package rsa

import (
	"crypto/rsa"
	"crypto/x509"
	"fmt"
	"math/big"
	"math/rand/v2"
	"os"

	"github.com/keyplex/keyplex/accel/internal/mont"
	"github.com/keyplex/keyplex/accel/internal/mont/monttest"
)

// The keys in testdata were made by openssl genpkey. Those of 1025 and 2050
// bits end just past a byte.
var testSizes = []int{512, 1024, 1025, 2048, 2050, 3072, 4096}

var one = big.NewInt(1)

func must[T any](v T, err error) T { return monttest.Must(v, err) }

func keyFile(bits int) string { return fmt.Sprintf("testdata/%d.der", bits) }

func keyDER(bits int) []byte { return must(os.ReadFile(keyFile(bits))) }

func testKey(path mont.Path, bits int) *PrivateKey { return must(parseKey(path, keyDER(bits))) }

func standardKey(bits int) *rsa.PrivateKey {
	return must(x509.ParsePKCS8PrivateKey(keyDER(bits))).(*rsa.PrivateKey)
}

func seeded(seed int) *rand.ChaCha8 { return rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8)}) }

func randomBytes(seed, size int) []byte {
	b := make([]byte, size)
	must(seeded(seed).Read(b))
	return b
}

func randomInput(seed int, k *PrivateKey) []byte {
	x := new(big.Int).SetBytes(randomBytes(seed, k.Size()))
	return k.padded(x.Mod(x, k.public.N))
}

func (k *PrivateKey) padded(x *big.Int) []byte { return x.FillBytes(make([]byte, k.Size())) }

// undoes reports whether math/big takes output back to input. Only one does.
func (k *PrivateKey) undoes(output, input []byte) bool {
	z := new(big.Int).SetBytes(output)
	return len(output) == k.Size() && z.Cmp(k.public.N) < 0 &&
		z.Exp(z, big.NewInt(int64(k.public.E)), k.public.N).Cmp(new(big.Int).SetBytes(input)) == 0
}
