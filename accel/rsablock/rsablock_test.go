package rsablock

import (
	"bytes"
	"crypto"
	_ "crypto/sha256"
	"math/big"
	"testing"
)

// The second example of ISO 9796-1, annex B: a modulus of 513 bits, with the exponent 3.
func TestISO9796(t *testing.T) {
	n, _ := new(big.Int).SetString("0100000000000000000000000000000000bba2d15dbb303c8a21c5ebbcbae52b7125087920dd7cdf358ea119fd66fb064012ec8ce692f0a0b8e8321b041acd40b7", 16)
	s, _ := new(big.Int).SetString("319bb9becb49f3ed1bca26d0fcf09b0b0a508e4d0bd43b350f959b72cd25b3af47d608fdcd248eada74fbe19990dbeb9bf0da4b4e1200243a14e5cab3f7e610c", 16)
	got, err := ISO9796(n.BitLen(), bytes.Repeat([]byte{0xfe, 0xdc, 0xba, 0x98, 0x76, 0x54, 0x32, 0x10}, 4))
	want := s.Exp(s, big.NewInt(3), n).FillBytes(make([]byte, 65))
	if err != nil || !bytes.Equal(got, want) && !bytes.Equal(Negate(n, got), want) {
		t.Errorf("got %x, %v; want %x or its negative", got, err, want)
	}
}

// FuzzUnpad checks that a block is accepted only if padding could have made it.
func FuzzUnpad(f *testing.F) {
	const size = 96
	for _, message := range [][]byte{nil, []byte("key"), bytes.Repeat([]byte{1}, size-66), bytes.Repeat([]byte{1}, size-11)} {
		for _, kind := range []Type{Zeros, Ones, Random} {
			block, _ := kind.Pad(size, message)
			if got, err := kind.Unpad(block); err != nil || !bytes.Equal(got, message) {
				f.Errorf("type %d gave back %x, %v", kind, got, err)
			}
			f.Add(block)
			f.Add(append(block[:9:9], block[10:]...))
		}
		if block, err := PadOAEP(size, crypto.SHA256, message); err == nil {
			if got, err := UnpadOAEP(crypto.SHA256, bytes.Clone(block)); err != nil || !bytes.Equal(got, message) {
				f.Errorf("OAEP gave back %x, %v", got, err)
			}
			f.Add(append([]byte{1}, block[1:]...))
		}
	}
	f.Fuzz(func(t *testing.T, block []byte) {
		for _, kind := range []Type{Zeros, Ones, Random} {
			if message, err := kind.Unpad(block); err == nil {
				again, err := kind.Pad(len(block), message)
				if err != nil || kind != Random && !bytes.Equal(again, block) {
					t.Errorf("type %d took %x", kind, block)
				}
			}
		}
		if _, err := UnpadOAEP(crypto.SHA256, bytes.Clone(block)); err == nil && block[0] != 0 {
			t.Errorf("OAEP took %x", block)
		}
	})
}
