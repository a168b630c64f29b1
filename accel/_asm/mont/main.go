// Command mont generates the AVX-512 IFMA kernels of package
// accel/internal/mont.
//
// A kernel works on one, two or eight numbers at once, each under a modulus of
// its own. A number has n limbs of 52 bits, and limb i of lane l is the 64-bit
// word i*lanes+l. Words that fill up the last vector are zero.
//
// # Bounds
//
// With R = 2^(52n), multiplication gives (xy + qm)/R for the q below R that
// makes the division exact. That is less than xy/R + m, and nothing is ever
// subtracted. The caller keeps it below R: see maxBytes in package mont.
//
// IFMA adds either half of a 104-bit product to a word. A column of xy + qm
// receives at most 4n such halves, each below 2^52, and one carry, below 2^12.
// With n at most 80, a word stays below 321 * 2^52 < 2^61, so carries can wait
// until the end. They must then all be made, since IFMA reads only the low 52
// bits of an operand.
//
// No branch and no address depends on the content of an operand.
package main

//nolint:revive // dot imports let avo programs read as assembly
import (
	. "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/ir"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

const (
	limbBits    = 52
	vectorWords = 8
	vectorSize  = 64
)

func main() {
	ConstraintExpr("!purego")
	for _, limbs := range []int{20, 40, 60, 80} {
		packed{lanes: 1, limbs: limbs}.mul()
		packed{lanes: 2, limbs: limbs / 2}.mul()
	}
	product8()
	square8()
	reduce8()
	for _, vectors := range []int{3, 5, 8, 10} {
		pick(vectors)
	}
	Generate()
}

func function(name, params, doc string) {
	TEXT(name, 0, "func("+params+")")
	Pragma("noescape")
	Doc(name + " " + doc)
}

func leave() {
	VZEROUPPER()
	RET()
}

func integer(name string) Register { return Load(Param(name), GP64()) }

func pointer(name string) Mem { return Mem{Base: integer(name)} }

// at returns the i-th vector from m.
func at(m Mem, i int) Mem { return m.Offset(i * vectorSize) }

func advance(m Mem, vectors int) { ADDQ(U32(vectors*vectorSize), m.Base) }

func copyOf(r Register) Register {
	c := GP64()
	MOVQ(r, c)
	return c
}

// cursor returns a pointer to m that can be advanced without moving m.
func cursor(m Mem) Mem { return Mem{Base: copyOf(m.Base)} }

func load(m Op) VecVirtual {
	v := ZMM()
	VMOVDQU64(m, v)
	return v
}

func loadAll(m Mem, vectors int) []VecVirtual {
	all := make([]VecVirtual, vectors)
	for i := range all {
		all[i] = load(at(m, i))
	}
	return all
}

func storeAll(all []VecVirtual, m Mem) {
	for i, v := range all {
		VMOVDQU64(v, at(m, i))
	}
}

// zeros spells out its VPXORQ, because avo would take that to read v.
func zeros() VecVirtual {
	v := ZMM()
	Instruction(&ir.Instruction{Opcode: "VPXORQ", Operands: []Op{v, v, v}, Outputs: []Op{v}})
	return v
}

func splat(value uint64) VecVirtual {
	r, v := GP64(), ZMM()
	MOVQ(U64(value), r)
	VPBROADCASTQ(r, v)
	return v
}

func limbMask() VecVirtual { return splat(1<<limbBits - 1) }

// repeat runs body count times, which must be at least once, and uses count up.
func repeat(label string, count Register, body func()) {
	Label(label)
	body()
	DECQ(count)
	JNZ(LabelRef(label))
}
