package main

//nolint:revive // dot imports let avo programs read as assembly
import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// block is the number of limbs that the eight-lane kernels take at a time.
// Every size is a multiple of it, so one set of kernels serves them all, and it
// puts ten multiplications between two that depend on each other.
const block = 10

// A sweep adds a strip, one block of some number, times a run of limbs to the
// columns at t. With eight lanes a vector is one limb, so nothing is shuffled.
// The columns that the strip reaches stay in a rotating window of registers.
type sweep struct {
	t             Mem
	strip, window []VecVirtual
}

func newSweep(t Mem, strip []VecVirtual) sweep {
	return sweep{t: cursor(t), strip: strip, window: loadAll(t, block)}
}

func (s sweep) column(i int) VecVirtual { return s.window[i%block] }

// row adds limbs times y from column i on. That finishes the column, and its
// register takes the one that enters the window.
func (s sweep) row(i int, limbs []VecVirtual, y VecVirtual) {
	for k, x := range limbs {
		VPMADD52LUQ(x, y, s.column(i+k))
	}
	VMOVDQU64(s.column(i), at(s.t, i))
	VMOVDQU64(at(s.t, i+block), s.column(i))
	for k, x := range limbs {
		VPMADD52HUQ(x, y, s.column(i+k+1))
	}
}

// finish sweeps over the blocks of y, if any, and stores the window.
func (s sweep) finish(y Mem, blocks Register) {
	TESTQ(blocks, blocks)
	JZ(LabelRef("swept"))
	repeat("tile", blocks, func() {
		for i := range block {
			s.row(i, s.strip, load(at(y, i)))
		}
		advance(y, block)
		advance(s.t, block)
	})
	Label("swept")
	storeAll(s.window, s.t)
}

// finishAfterFirst is finish for a sweep that has dealt with the first block.
func (s sweep) finishAfterFirst(y Mem, blocks Register) {
	y, blocks = cursor(y), copyOf(blocks)
	advance(s.t, block)
	advance(y, block)
	DECQ(blocks)
	s.finish(y, blocks)
}

func clearColumns() {
	t, zero := pointer("t"), zeros()
	repeat("clear", integer("blocks"), func() {
		for i := range 2 * block {
			VMOVDQU64(zero, at(t, i))
		}
		advance(t, 2*block)
	})
}

func product8() {
	function("product8", "t, x, y *uint64, blocks int", "sets t, of twice the length, to the columns of xy.")
	clearColumns()
	t, x := pointer("t"), pointer("x")
	repeat("strip", integer("blocks"), func() {
		newSweep(t, loadAll(x, block)).finish(pointer("y"), integer("blocks"))
		advance(x, block)
		advance(t, block)
	})
	leave()
}

// square8 takes each product of two different limbs once, and doubles the sums.
func square8() {
	function("square8", "t, x *uint64, blocks int", "sets t, of twice the length, to the columns of x squared.")
	clearColumns()
	t, x, left := pointer("t"), pointer("x"), integer("blocks")
	repeat("strip", left, func() {
		s := newSweep(t, loadAll(x, block))
		for i, limb := range s.strip {
			s.row(i, s.strip[:i], limb)
		}
		s.finishAfterFirst(x, left)

		// Later strips begin above these columns.
		for i, limb := range s.strip {
			for half, multiply := range []func(...Op){VPMADD52LUQ, VPMADD52HUQ} {
				column := load(at(t, 2*i+half))
				VPADDQ(column, column, column)
				multiply(limb, limb, column)
				VMOVDQU64(column, at(t, 2*i+half))
			}
		}
		advance(x, block)
		advance(t, 2*block)
	})
	leave()
}

// reduce8 finds a block of the quotient against the first block of m, and then
// sweeps it over the rest.
func reduce8() {
	function("reduce8", "z, t, m, k0 *uint64, blocks int", "sets z to t/R mod m, almost reduced, and spoils t.")
	t, m, k0, mask := pointer("t"), pointer("m"), load(pointer("k0")), limbMask()
	repeat("strip", integer("blocks"), func() {
		s := newSweep(t, nil)
		for i := range block {
			s.strip = append(s.strip, s.cancel(i, m, k0, mask))
		}
		s.finishAfterFirst(m, integer("blocks"))
		advance(t, block)
	})

	z, carry := pointer("z"), zeros()
	repeat("carry", integer("blocks"), func() {
		for i := range block {
			limb := ZMM()
			VPADDQ(at(t, i), carry, limb)
			VPSRLQ(U8(limbBits), limb, carry)
			VPANDQ(mask, limb, limb)
			VMOVDQU64(limb, at(z, i))
		}
		advance(t, block)
		advance(z, block)
	})
	leave()
}

// cancel returns the q that rounds column i up to a multiple of 2^52, having
// added q times the first block of m and carried the column away.
func (s sweep) cancel(i int, m Mem, k0, mask VecVirtual) VecVirtual {
	q, carry := zeros(), ZMM()
	VPMADD52LUQ(k0, s.column(i), q)
	VPADDQ(mask, s.column(i), carry)
	VPSRLQ(U8(limbBits), carry, carry)
	VMOVDQU64(at(s.t, i+block), s.column(i))

	VPMADD52HUQ(m, q, carry)
	for k := 1; k < block; k++ {
		limb := load(at(m, k))
		VPMADD52LUQ(limb, q, s.column(i+k))
		VPMADD52HUQ(limb, q, s.column(i+k+1))
	}
	VPADDQ(carry, s.column(i+1), s.column(i+1))
	return q
}
