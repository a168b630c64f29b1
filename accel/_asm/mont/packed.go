package main

//nolint:revive // dot imports let avo programs read as assembly
import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// packed is a layout of one or two lanes, in which a vector holds several limbs
// of each. Two lanes share every instruction, those that find the quotient too,
// and leave no gap: two numbers of 20 limbs are five vectors, not six.
type packed struct{ lanes, limbs int }

func (p packed) vectors() int { return (p.lanes*p.limbs + vectorWords - 1) / vectorWords }

// multiplication is the state of the loop over the limbs of y.
type multiplication struct {
	packed
	x, y, m        Mem
	sum, mDown     []VecVirtual // mDown is m without its lowest limb
	k0, mask, zero VecVirtual
	lowest         OpmaskVirtual // the words of limb 0
}

func (p packed) mul() {
	function(fmt.Sprintf("mul%dx%d", p.lanes, p.limbs), "z, x, y, m, k0 *uint64",
		"sets z to xy/R mod m, almost reduced. z may be x or y.")
	s := multiplication{
		packed: p, x: pointer("x"), y: pointer("y"), m: pointer("m"),
		k0: load(pointer("k0")), mask: limbMask(), zero: zeros(), lowest: K(),
	}
	count := GP64()
	MOVQ(U32(1<<p.lanes-1), count)
	KMOVB(count.As32(), s.lowest)

	s.mDown = loadAll(s.m, p.vectors())
	y := s.limbOfY(0)
	for j := range s.mDown {
		s.shiftDown(s.mDown, j)
		s.sum = append(s.sum, zeros())
		VPMADD52LUQ(at(s.x, j), y, s.sum[j])
	}

	MOVQ(U32(p.limbs-1), count)
	repeat("row", count, func() {
		s.row(s.limbOfY(0), s.limbOfY(1))
		ADDQ(U8(8*p.lanes), s.y.Base)
	})
	s.row(s.limbOfY(0), nil)

	s.normalize()
	storeAll(s.sum, pointer("z"))
	leave()
}

// row divides sum + qm by 2^52, and adds the high halves of x*y and the low
// halves of x*next.
//
// Speed is set by the chain from one q to the next, so that stays in vector
// registers and has four links: spread limb 0, multiply it by k0, multiply q
// into the sum, add. The shift is not one, because it comes first and mDown
// makes up for it. Nor is the carry out of limb 0: adding qm only rounds that
// limb up to a multiple of 2^52, which can be done without knowing q.
func (s multiplication) row(y, next Op) {
	lowest, q := ZMM(), zeros()
	if s.lanes == 1 {
		VPBROADCASTQ(s.sum[0].AsX(), lowest)
	} else {
		VSHUFI64X2(U8(0), s.sum[0], s.sum[0], lowest)
	}
	VPMADD52LUQ(s.k0, lowest, q)

	carry := ZMM()
	VPADDQ(s.mask, s.sum[0], carry)
	VPSRLQ_Z(U8(limbBits), carry, s.lowest, carry)

	for j, sum := range s.sum {
		rest := zeros()
		VPMADD52HUQ(at(s.x, j), y, rest)
		if next != nil {
			VPMADD52LUQ(at(s.x, j), next, rest)
		}
		if j == 0 {
			VPADDQ(carry, rest, rest)
		}
		VPMADD52HUQ(at(s.m, j), q, rest)
		s.shiftDown(s.sum, j)
		VPMADD52LUQ(s.mDown[j], q, sum)
		VPADDQ(rest, sum, sum)
	}
}

// limbOfY spreads a limb over all the words of its lane.
func (s multiplication) limbOfY(i int) VecVirtual {
	v, limb := ZMM(), s.y.Offset(8*s.lanes*i)
	if s.lanes == 1 {
		VPBROADCASTQ(limb, v)
	} else {
		VBROADCASTI64X2(limb, v)
	}
	return v
}

// shiftDown moves vector j of x down by one limb.
func (s multiplication) shiftDown(x []VecVirtual, j int) {
	above := s.zero
	if j+1 < len(x) {
		above = x[j+1]
	}
	VALIGNQ(U8(s.lanes), x[j], above, x[j])
}
