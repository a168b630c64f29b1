package main

//nolint:revive // dot imports let avo programs read as assembly
import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// Masks are elements of GF(2¹²⁸), and a mask times xⁿ is the mask n blocks on.
// That is a shift left by n, with the bits shifted out multiplied by x¹²⁸ and
// added back. Each method here does so in every lane, for a different kind of n.

// reduction is x¹²⁸ = x⁷ + x² + x + 1.
const reduction = 0x87

type constants struct {
	// modulus has the reduction in its low word. Its high word is 1, for the
	// carry between words in timesX.
	modulus Mem
	// shifts holds n, and then 64-n, in both words of lane n.
	shifts Mem
}

// shiftLanes is long enough that a whole vector can be read at any lane in flight.
const shiftLanes = maxLanes + maxLanes/depth

func declareConstants() (c constants) {
	c.modulus = GLOBL("modulus", RODATA|NOPTR)
	DATA(0, U64(reduction))
	DATA(8, U64(1))

	const words = 2 * shiftLanes
	c.shifts = GLOBL("shifts", RODATA|NOPTR)
	for w := range words {
		DATA(8*w, U64(w/2))
	}
	for w := range words {
		DATA(8*(words+w), U64(64-w/2))
	}
	return c
}

// timesX doubles m, without the multiplier.
func (p *pipeline) timesX(m, carry VecPhysical) {
	const topsSwapped = U8(0b00_01_00_11) // each word gets the other's top half
	p.shuffle32(topsSwapped, m, carry)
	p.signFill32(U8(31), carry, carry)
	p.and(p.modulus, carry, carry)
	p.add64(m, m, m)
	p.xor(carry, m, m)
}

// timesXBytes multiplies m by x⁸ⁿ. Shifts by bytes, unlike those by bits, cross
// the middle of a lane.
func (p *pipeline) timesXBytes(n int, m, carry VecPhysical) {
	const lowByLow = U8(0x00)
	p.shrBytes(U8(blockSize-n), m, carry)
	p.clmul(lowByLow, p.modulus, carry, carry)
	p.shlBytes(U8(n), m, m)
	p.xor(carry, m, m)
}

// timesXEach sets each lane of dst to that of m times its own power of x. The
// powers are the run of the shifts table that starts at shifts.
func (p *pipeline) timesXEach(shifts Mem, m, dst, carry, reduced VecPhysical) {
	const highByLow = U8(0x01)
	p.shr64(shifts.Offset(shiftLanes*blockSize), m, carry)
	p.shl64(shifts, m, dst)
	p.clmul(highByLow, p.modulus, carry, reduced)
	p.shlBytes(U8(8), carry, carry)
	p.xor3(reduced, carry, dst)
}
