package main

//nolint:revive // dot imports let avo programs read as assembly
import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// An element is nine 64-bit words. Bit 521 is bit 9 of the top word. Every
// kernel takes top words below 2^16 and returns one of at most 2^10.
const (
	words   = 9
	topBits = 521 - 64*(words-1)
	topMask = 1<<topBits - 1
)

// column returns the register for word i of a product. Words i and i+9 share
// one, so the lower must be spilled before the upper is begun.
func column(i int) Register {
	return [words]Register{R8, R9, R10, R11, R12, R13, R14, R15, RBX}[i%words]
}

func element(name string, r Register) array { return parameter(name, r, 8) }

// A product is 17 words in the making. It ends with words 0 to 8 on the stack
// and words 9 to 16 in their columns.
type product struct {
	low  array
	zero Mem // ADCX and ADOX take no immediate, and no register is to spare
}

func newProduct() product {
	p := product{array{AllocLocal(8 * words), 8}, AllocLocal(8)}
	for i := range words {
		XORQ(column(i), column(i))
	}
	MOVQ(column(0), p.zero)
	return p
}

// addRow adds RDX times the words of x from first on, shifted up by i words.
// Low halves ride the overflow flag and high halves the carry flag. The sum so
// far is below 2^(64(i+10)), so nothing is carried out of word i+9.
func (p product) addRow(i int, x array, first int) {
	XORL(EAX, EAX)
	for j := first; j < words-1; j++ {
		MULXQ(x.at(j), RAX, RCX)
		ADOXQ(RAX, column(i+j))
		ADCXQ(RCX, column(i+j+1))
	}
	top := column(i + words)
	MOVQ(top, p.low.at(i))
	MULXQ(x.at(words-1), RAX, top)
	ADOXQ(RAX, column(i+words-1))
	ADCXQ(p.zero, top)
	ADOXQ(p.zero, top)
}

// reduce stores the product modulo p in z.
//
// As 2^576 = 2^55, words 9 to 16 fold down as one more row. What would make the
// top word grow is cut off first and joins word 0: word 8 above bit 521, which
// is below 2^55, and word 16 above bit 1042, below 2^14. The top word is then
// 9 bits of word 8, 18 - 9 bits of word 16 and two carries: at most 2^10.
func (p product) reduce() {
	z := element("z", RDI)
	top, last := column(words-1), column(2*words-2)
	high, nextHigh := RCX, RAX
	MOVQ(p.low.at(words-1), top)
	MOVQ(top, high)
	SHRQ(Imm(topBits), high)
	ANDQ(U32(topMask), top)
	MOVQ(last, RAX)
	SHRQ(Imm(2*topBits), RAX)
	ANDQ(U32(1<<(2*topBits)-1), last)
	ADDQ(RAX, high)

	MOVQ(U64(1<<(64-topBits)), RDX)
	XORL(EAX, EAX)
	for i := range words - 1 {
		w := column(i + words)
		MULXQ(w, w, nextHigh)
		ADOXQ(p.low.at(i), w)
		ADCXQ(high, w)
		MOVQ(w, z.at(i))
		high, nextHigh = nextHigh, high
	}
	ADOXQ(p.zero, top)
	ADCXQ(high, top)
	MOVQ(top, z.at(words-1))
	RET()
}

func mulElement() {
	function("mulElement", "z, x, y *uint64")
	x, y := element("x", RSI), element("y", RDI)
	p := newProduct()
	for i := range words {
		MOVQ(y.at(i), RDX)
		p.addRow(i, x, 0)
	}
	p.reduce()
}

func squareElement() {
	function("squareElement", "z, x *uint64")
	x := element("x", RSI)
	p := newProduct()
	for i := range words - 1 {
		MOVQ(x.at(i), RDX)
		p.addRow(i, x, i+1)
	}
	MOVQ(column(words-1), p.low.at(words-1))

	Comment("Double, and add the diagonal.")
	XORL(EAX, EAX)
	for i := range 2*words - 1 {
		half := RCX
		if i%2 == 0 {
			MOVQ(x.at(i/2), RDX)
			MULXQ(RDX, RAX, RCX)
			half = RAX
		}
		w := column(i)
		if i < words {
			w = RDI
			MOVQ(p.low.at(i), w)
		}
		ADCXQ(w, w)
		ADOXQ(half, w)
		if i < words {
			MOVQ(w, p.low.at(i))
		}
	}
	p.reduce()
}

func subElement() {
	function("subElement", "z, x, y *uint64")
	x, y := element("x", RSI), element("y", RDI)
	for i := range words {
		MOVQ(x.at(i), column(i))
		chain(i == 0, SUBQ, SBBQ)(y.at(i), column(i))
	}
	reduceSigned()
}

// subScaledElement computes ax - by as ax + ^(by) + 1. With a and b up to 16,
// the top word stays within ±2^21.
func subScaledElement() {
	function("subScaledElement", "z *uint64, a uint64, x *uint64, b uint64, y *uint64")
	x, y := element("x", RSI), element("y", RDI)
	high, nextHigh := RCX, RAX
	Load(Param("b"), RDX)
	for i := range words {
		MULXQ(y.at(i), column(i), nextHigh)
		if i > 0 {
			chain(i == 1, ADDQ, ADCQ)(high, column(i))
		}
		NOTQ(column(i))
		high, nextHigh = nextHigh, high
	}
	Load(Param("a"), RDX)
	MOVQ(U32(1), high)
	XORL(EDI, EDI)
	for i := range words {
		MULXQ(x.at(i), RDI, nextHigh)
		ADOXQ(RDI, column(i))
		ADCXQ(high, column(i))
		high, nextHigh = nextHigh, high
	}
	reduceSigned()
}

// reduceSigned stores in z the two's complement number in the columns, modulo
// p. It folds the bits from 521 up into word 0 and adds p. The top word is then
// from 2^9 to 2^10 - 1 before the one carry or borrow, so never negative.
func reduceSigned() {
	z, top := element("z", RDI), column(words-1)
	MOVQ(top, RAX)
	SARQ(Imm(topBits), RAX)
	DECQ(RAX)
	CQO()
	ANDQ(U32(topMask), top)
	ORQ(U32(1<<topBits), top)
	ADDQ(RAX, column(0))
	for i := 1; i < words; i++ {
		ADCQ(RDX, column(i))
	}
	for i := range words {
		MOVQ(column(i), z.at(i))
	}
	RET()
}

type instruction func(src, dst Op)

// chain picks the instruction that starts a carry chain, or that continues it.
func chain(first bool, start, next instruction) instruction {
	if first {
		return start
	}
	return next
}
