package main

//nolint:revive // dot imports let avo programs read as assembly
import (
	"slices"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// rippleVectors is as many vectors as are settled in one 64-bit addition, which
// needs a bit for each word and one for the carry out.
const rippleVectors = 5

// normalize brings every limb of the sum below 2^52.
//
// One round of carries leaves a limb below 2^52 + 2^9. Such a limb carries at
// most 1 more: for certain if it exceeds the mask, and if it equals the mask,
// just when it receives one.
func (s multiplication) normalize() {
	below := s.zero
	for _, v := range s.sum {
		carries, incoming := ZMM(), ZMM()
		VPSRLQ(U8(limbBits), v, carries)
		VALIGNQ(U8(vectorWords-s.lanes), below, carries, incoming)
		VPANDQ(s.mask, v, v)
		VPADDQ(incoming, v, v)
		below = carries
	}

	carries := make([]Register, s.lanes)
	for lane := range carries {
		carries[lane] = GP64()
		XORQ(carries[lane], carries[lane])
	}
	for part := range slices.Chunk(s.sum, rippleVectors) {
		receivers := s.ripple(part, carries)
		for j, v := range part {
			bits, k := GP64(), K()
			MOVQ(receivers, bits)
			if j > 0 {
				SHRQ(U8(vectorWords*j), bits)
			}
			KMOVB(bits.As32(), k)
			VPSUBQ(s.mask, v, k, v) // adds 1, modulo 2^52
			VPANDQ(s.mask, v, v)
		}
	}
}

// ripple returns a bit for each word of part that receives a carry, and passes
// each lane's carry on to the next part.
//
// The rule is that of a binary adder, so the processor's own applies it: with
// the bits g for words that generate a carry and p for those that propagate
// one, the receivers are (2g + p + carry) XOR p. A carry must pass over the
// words of the other lane, so those count as propagating.
func (s multiplication) ripple(part []VecVirtual, carries []Register) Register {
	const equal, above = 0, 6
	generate, propagate := s.compare(part, above), s.compare(part, equal)
	width := vectorWords * len(part)

	receivers := GP64()
	XORQ(receivers, receivers)
	for lane, carry := range carries {
		var own uint64
		for word := lane; word < width; word += s.lanes {
			own |= 1 << word
		}
		mine, g, p := GP64(), GP64(), GP64()
		MOVQ(U64(own), mine)
		MOVQ(U64(1<<width-1-own), p)
		MOVQ(mine, g)
		ANDQ(generate, g)
		ORQ(propagate, p)
		LEAQ(Mem{Base: carry, Index: g, Scale: 2}, carry)
		ADDQ(p, carry)
		XORQ(carry, p)
		ANDQ(mine, p)
		ORQ(p, receivers)
		SHRQ(U8(width), carry)
	}
	return receivers
}

// compare returns a bit for each word of part that stands so to the mask.
func (s multiplication) compare(part []VecVirtual, relation U8) Register {
	all := GP64()
	for j, v := range part {
		k, bits := K(), GP64()
		VPCMPUQ(relation, s.mask, v, k)
		if j == 0 {
			KMOVB(k, all.As32())
			continue
		}
		KMOVB(k, bits.As32())
		SHLQ(U8(vectorWords*j), bits)
		ORQ(bits, all)
	}
	return all
}
