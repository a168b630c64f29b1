package mont

import (
	"encoding/binary"
	"math/bits"
)

// Less reports whether x < y. They may differ in length.
func Less(x, y []byte) bool {
	var borrow uint64
	for i := 0; i < max(len(x), len(y)); i += 8 {
		_, borrow = bits.Sub64(wordAt(x, i), wordAt(y, i), borrow)
	}
	return borrow == 1
}

// wordAt returns the low 64 bits of x/256^i.
func wordAt(x []byte, i int) (word uint64) {
	x = x[:max(len(x)-i, 0)]
	if len(x) >= 8 {
		return binary.BigEndian.Uint64(x[len(x)-8:])
	}
	for _, b := range x {
		word = word<<8 | uint64(b)
	}
	return word
}

// bitsAt returns the low n bits of x/2^i, where n is at most 57.
func bitsAt(x []byte, i, n int) uint64 { return wordAt(x, i>>3) >> (i & 7) & (1<<n - 1) }
