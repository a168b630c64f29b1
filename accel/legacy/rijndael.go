package legacy

import (
	"crypto/cipher"
	"crypto/subtle"
	"encoding/binary"
	"fmt"
	"math/bits"
)

const maxRijndaelBytes = 32

type rijndael struct {
	size     int
	schedule []byte // a round key after another
	shifts   [4]int // of each row, in columns
}

// NewRijndael returns AES as it was proposed, for a block of 24 or 32 bytes and
// a key of 16, 24 or 32. It uses no tables, so it is slow and takes constant time.
func NewRijndael(key []byte, blockSize int) (cipher.Block, error) {
	n := len(key)
	if n != 16 && n != 24 && n != 32 || blockSize != 24 && blockSize != 32 {
		return nil, fmt.Errorf("legacy: Rijndael has no key of %d bytes with a block of %d", n, blockSize)
	}
	r := &rijndael{size: blockSize, shifts: [4]int{0, 1, 2, 3}}
	if blockSize == 32 {
		r.shifts = [4]int{0, 1, 3, 4}
	}
	rounds := max(n, blockSize)/4 + 6
	r.schedule = make([]byte, (rounds+1)*blockSize)
	constant := lanes(1)
	for i := copy(r.schedule, key); i < len(r.schedule); i += 4 {
		word := binary.LittleEndian.Uint32(r.schedule[i-4:])
		switch {
		case i%n == 0:
			word = uint32(lanes(bits.RotateLeft32(word, -8)).substitute() ^ constant)
			constant = constant.double()
		case n == 32 && i%n == 16:
			word = uint32(lanes(word).substitute())
		}
		binary.LittleEndian.PutUint32(r.schedule[i:], word^binary.LittleEndian.Uint32(r.schedule[i-n:]))
	}
	return r, nil
}

func (r *rijndael) BlockSize() int { return r.size }

func (r *rijndael) Encrypt(dst, src []byte) {
	state, last := dst[:r.size], len(r.schedule)-r.size
	subtle.XORBytes(state, src[:r.size], r.schedule)
	for at := r.size; at <= last; at += r.size {
		apply(state, lanes.substitute)
		r.shiftRows(state, 1)
		if at < last {
			apply(state, lanes.mix)
		}
		subtle.XORBytes(state, state, r.schedule[at:])
	}
}

func (r *rijndael) Decrypt(dst, src []byte) {
	state, last := dst[:r.size], len(r.schedule)-r.size
	subtle.XORBytes(state, src[:r.size], r.schedule[last:])
	for at := last - r.size; at >= 0; at -= r.size {
		r.shiftRows(state, -1)
		apply(state, lanes.unsubstitute)
		subtle.XORBytes(state, state, r.schedule[at:])
		if at > 0 {
			apply(state, lanes.unmix)
		}
	}
}

func (r *rijndael) shiftRows(state []byte, direction int) {
	var before [maxRijndaelBytes]byte
	copy(before[:], state)
	for i := range state {
		state[i] = before[(i+direction*4*r.shifts[i%4]+r.size)%r.size]
	}
}

func apply(state []byte, step func(lanes) lanes) {
	for ; len(state) > 0; state = state[8:] {
		binary.LittleEndian.PutUint64(state, uint64(step(lanes(binary.LittleEndian.Uint64(state)))))
	}
}

// lanes is eight elements of GF(2⁸), which are two columns.
type lanes uint64

const ones lanes = 0x0101010101010101

func (a lanes) double() lanes { return a&(0x7f*ones)<<1 ^ a>>7&ones*0x1b }

func (a lanes) times(b lanes) (product lanes) {
	for i := range 8 {
		product ^= a & (b >> i & ones * 0xff)
		a = a.double()
	}
	return product
}

// invert raises to the power 254.
func (a lanes) invert() lanes {
	a2 := a.times(a)
	a3 := a2.times(a)
	a6 := a3.times(a3)
	a12 := a6.times(a6)
	a240 := a12.times(a3)
	for range 4 {
		a240 = a240.times(a240)
	}
	return a240.times(a12).times(a2)
}

// rotate turns each element left.
func (a lanes) rotate(n int) lanes {
	low := ones * (1<<n - 1)
	return a<<n&^low | a>>(8-n)&low
}

func (a lanes) substitute() lanes {
	b := a.invert()
	return b ^ b.rotate(1) ^ b.rotate(2) ^ b.rotate(3) ^ b.rotate(4) ^ 0x63*ones
}

func (a lanes) unsubstitute() lanes {
	return (a.rotate(1) ^ a.rotate(3) ^ a.rotate(6) ^ 0x05*ones).invert()
}

// below gives each row the element of the next.
func (a lanes) below() lanes { return a>>8&0x00ffffff00ffffff | a<<24&0xff000000ff000000 }

func (a lanes) mix() lanes {
	pair := a ^ a.below()
	return pair.double() ^ a.below() ^ pair.below().below()
}

// unmix relies on MixColumns having order four.
func (a lanes) unmix() lanes { return a.mix().mix().mix() }
