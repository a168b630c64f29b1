package legacy

import (
	"crypto/cipher"
	"encoding/binary"
)

// CFB is cipher feedback in segments of 1 or 8 bits, as in FIPS 81.
type CFB struct {
	block    cipher.Block
	register uint64
	width    int
	decrypt  bool
}

// NewCFB panics unless the block and the IV have 8 bytes, and a segment has 1 or 8 bits.
func NewCFB(block cipher.Block, iv []byte, segmentBits int, decrypt bool) *CFB {
	if block.BlockSize() != 8 || len(iv) != 8 || segmentBits != 1 && segmentBits != 8 {
		panic("legacy: no such cipher feedback")
	}
	return &CFB{block, binary.BigEndian.Uint64(iv), segmentBits, decrypt}
}

// Crypt replaces the leftmost bits of data, which must make whole segments, and
// zeroes the rest of their last byte.
func (c *CFB) Crypt(data []byte, bits int) {
	var stream [8]byte
	mask := byte(1<<c.width - 1)
	for at := 0; at < bits; at += c.width {
		binary.BigEndian.PutUint64(stream[:], c.register)
		c.block.Encrypt(stream[:], stream[:])
		shift := 8 - c.width - at%8
		before := data[at/8]
		data[at/8] ^= stream[0] >> (8 - c.width) << shift
		fed := data[at/8]
		if c.decrypt {
			fed = before
		}
		c.register = c.register<<c.width | uint64(fed>>shift&mask)
	}
	if bits%8 != 0 {
		data[bits/8] &^= 0xff >> (bits % 8)
	}
}
