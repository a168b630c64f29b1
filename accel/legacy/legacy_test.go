package legacy

import (
	"bytes"
	"crypto/cipher"
	"crypto/des"
	"testing"

	"pgregory.net/rapid"
)

// The known answers, and libmcrypt and OpenSSL, judge these ciphers in bench/system.

func bytesOf(n int) *rapid.Generator[[]byte] { return rapid.SliceOfN(rapid.Byte(), n, n) }

func TestBlocksComeBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rc2, err := NewRC2(rapid.SliceOfN(rapid.Byte(), 1, 128).Draw(t, "RC2 key"), rapid.IntRange(1, 1024).Draw(t, "bits"))
		if err != nil {
			t.Fatal(err)
		}
		wide, err := NewRijndael(bytesOf(8*rapid.IntRange(2, 4).Draw(t, "words")).Draw(t, "key"), 8*rapid.IntRange(3, 4).Draw(t, "block"))
		if err != nil {
			t.Fatal(err)
		}
		for _, block := range []cipher.Block{rc2, wide} {
			want := bytesOf(block.BlockSize()).Draw(t, "data")
			got := make([]byte, len(want))
			block.Encrypt(got, want)
			if block.Decrypt(got, got); !bytes.Equal(got, want) {
				t.Fatalf("%T gave back %x", block, got)
			}
		}
	})
}

func TestCFB1TakesAnySplit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		block, _ := des.NewCipher(bytesOf(8).Draw(t, "key"))
		iv, whole := bytesOf(8).Draw(t, "iv"), bytesOf(2).Draw(t, "data")
		plain, single := bytes.Clone(whole), NewCFB(block, iv, 1, false)
		NewCFB(block, iv, 1, false).Crypt(whole, 16)
		for i := range 16 {
			bit := []byte{plain[i/8] << (i % 8)}
			if single.Crypt(bit, 1); bit[0] != whole[i/8]<<(i%8)&0x80 {
				t.Fatalf("bit %d differs", i)
			}
		}
	})
}
