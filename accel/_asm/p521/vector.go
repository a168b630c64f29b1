package main

//nolint:revive // dot imports let avo programs read as assembly
import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// A vector is eleven registers' worth, each with one limb of eight elements.
// Bit 521 is bit 1 of the top limb. Every kernel takes and returns lower limbs
// below 2^52, which is all that IFMA reads, and a top limb below 2^8.
const (
	limbs    = 11
	limbBits = 52
	topLimb  = limbs - 1

	// columns counts the limbs of a product. There is no 22nd, since the top
	// limbs' product has no high half.
	columns = 2*limbs - 1
)

// zmm is the register file. A result is summed in the first of them, and an
// operand or constants take those from zmm[columns] on.
var zmm = [32]Register{
	Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z8, Z9, Z10, Z11, Z12, Z13, Z14, Z15,
	Z16, Z17, Z18, Z19, Z20, Z21, Z22, Z23, Z24, Z25, Z26, Z27, Z28, Z29, Z30, Z31,
}

var spare = zmm[columns:]

func vector(name string, r Register) array { return parameter(name, r, 64) }

func zero(registers []Register) {
	for _, r := range registers {
		VPXORQ(r, r, r)
	}
}

func broadcast(value uint64, r Register) Register {
	MOVQ(U64(value), RAX)
	VPBROADCASTQ(RAX, r)
	return r
}

// addProduct adds the two halves of xy to columns i and i+1.
func addProduct(i int, x, y Op) {
	VPMADD52LUQ(x, y, zmm[i])
	if i+1 < columns {
		VPMADD52HUQ(x, y, zmm[i+1])
	}
}

func mulVector() {
	function("mulVector", "z, x, y *uint64")
	x, y := vector("x", RSI), vector("y", RDI)
	zero(zmm[:columns])

	// The registers hold all of x but its top limb, and one limb of y.
	var xs [limbs]Op
	for j := range topLimb {
		xs[j] = spare[j]
		VMOVDQU64(x.at(j), xs[j])
	}
	xs[topLimb] = x.at(topLimb)
	yi := spare[topLimb]
	for i := range limbs {
		VMOVDQU64(y.at(i), yi)
		for j := range limbs {
			addProduct(i+j, xs[j], yi)
		}
	}
	reduceColumns()
}

func squareVector() {
	function("squareVector", "z, x *uint64")
	x, xs := vector("x", RSI), spare
	zero(zmm[:columns])
	for i := range limbs {
		VMOVDQU64(x.at(i), xs[i])
	}
	for i := range limbs {
		for j := i + 1; j < limbs; j++ {
			addProduct(i+j, xs[j], xs[i])
		}
	}
	Comment("Double, and add the diagonal.")
	for _, c := range zmm[1:columns] {
		VPADDQ(c, c, c)
	}
	for i := range limbs {
		addProduct(2*i, xs[i], xs[i])
	}
	reduceColumns()
}

// reduceColumns stores the product modulo p in z.
//
// A column is the sum of at most 21 halves, each below 2^52. As 2^572 = 2^51,
// column 11+i gives its lowest bit to bit 51 of limb i and the rest to limb
// i+1, which makes a limb less than 32·2^52. The top limb is cut to one bit and
// the rest, below 16·2^52, joins limb 0, which had less than 2·2^52. No carry
// exceeds 32, so the top limb ends at 33 or less.
func reduceColumns() {
	Comment("Fold the upper columns.")
	bit51 := broadcast(1<<(limbBits-1), spare[0])
	for i, c := range zmm[limbs:columns] {
		VPMADD52LUQ(bit51, c, zmm[i])
		VPSRLQ(Imm(1), c, c)
		VPADDQ(c, zmm[i+1], zmm[i+1])
	}
	foldTop()
	carryAndStore()
}

func subVector() {
	function("subVector", "z, x, y *uint64")
	x, y := vector("x", RSI), vector("y", RDI)
	for i, limb := range zmm[:limbs] {
		VMOVDQU64(x.at(i), limb)
		VPSUBQ(y.at(i), limb, limb)
	}
	reduceDifference()
}

func subScaledVector() {
	function("subScaledVector", "z *uint64, a uint64, x *uint64, b uint64, y *uint64")
	x, y := vector("x", RSI), vector("y", RDI)
	a, b, by := spare[0], spare[1], spare[2]
	VPBROADCASTQ(Load(Param("a"), RAX), a)
	VPBROADCASTQ(Load(Param("b"), RAX), b)
	for i, limb := range zmm[:limbs] {
		VPMULLQ(x.at(i), a, limb)
		VPMULLQ(y.at(i), b, by)
		VPSUBQ(by, limb, limb)
	}
	reduceDifference()
}

// mixVector sets each lane to a sum of three lanes of x, each with a signed
// factor. The recipe gives, term by term, the lanes and then the factors.
func mixVector() {
	function("mixVector", "z, x, recipe *uint64")
	const terms = 3
	x, recipe := vector("x", RSI), vector("recipe", RDI)
	ingredients, source, term := spare[:2*terms], spare[2*terms], spare[2*terms+1]
	for i, r := range ingredients {
		VMOVDQU64(recipe.at(i), r)
	}
	for i, limb := range zmm[:limbs] {
		VMOVDQU64(x.at(i), source)
		VPERMQ(source, ingredients[0], limb)
		VPMULLQ(ingredients[1], limb, limb)
		for t := 1; t < terms; t++ {
			VPERMQ(source, ingredients[2*t], term)
			VPMULLQ(ingredients[2*t+1], term, term)
			VPADDQ(term, limb, limb)
		}
	}
	reduceDifference()
}

// reduceDifference stores in z the signed limbs in the registers, modulo p.
//
// With factors of each sign that sum to 16 at most, a limb is within ±16·2^52
// and a carry within ±17. Adding 16p = 32·2^520 - 16 once the top limb is cut
// to one bit leaves it from 15 to 50 after the last carry, so never negative.
func reduceDifference() {
	const multiple = 16
	VPSUBQ(broadcast(multiple, spare[0]), zmm[0], zmm[0])
	foldTop()
	VPADDQ(broadcast(2*multiple, spare[0]), zmm[topLimb], zmm[topLimb])
	carryAndStore()
}

// foldTop moves the bits from 521 up, with their sign, to limb 0.
func foldTop() {
	top, excess := zmm[topLimb], spare[1]
	VPSRAQ(Imm(1), top, excess)
	VPANDQ(broadcast(1, spare[0]), top, top)
	VPADDQ(excess, zmm[0], zmm[0])
}

func carryAndStore() {
	Comment("Carry.")
	z := vector("z", RDI)
	mask, carry := broadcast(1<<limbBits-1, spare[0]), spare[1]
	for i, limb := range zmm[:topLimb] {
		VPSRAQ(Imm(limbBits), limb, carry)
		VPADDQ(carry, zmm[i+1], zmm[i+1])
		VPANDQ(mask, limb, limb)
		VMOVDQU64(limb, z.at(i))
	}
	VMOVDQU64(zmm[topLimb], z.at(topLimb))
	VZEROUPPER()
	RET()
}

// negateVector complements the 521 bits of each lane whose bit is 1.
func negateVector() {
	function("negateVector", "z, bits *uint64")
	z, mask := vector("z", RDI), Z0
	VPXORQ(mask, mask, mask)
	VPSUBQ(vector("bits", RSI).at(0), mask, mask)
	VPSRLQ(Imm(64-limbBits), mask, mask)
	for i := range limbs {
		if i == topLimb {
			VPSRLQ(Imm(limbBits-1), mask, mask)
		}
		VPXORQ(z.at(i), mask, Z1)
		VMOVDQU64(Z1, z.at(i))
	}
	VZEROUPPER()
	RET()
}

func clearVectorRegisters() {
	function("clearVectorRegisters", "")
	zero(zmm[16:])
	VZEROALL()
	RET()
}
