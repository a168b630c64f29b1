package main

//nolint:revive // dot imports let avo programs read as assembly
import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// An op sets dst from a and b. Operands are in the Go assembler's order, and
// only b may be in memory.
type op func(b, a, dst Op)

// An isa spells the kernels' operations for one vector width. A vector is a
// row of lanes, each of which holds one AES block.
type isa struct {
	name   string
	spec   Spec
	regs   int
	opmask bool // loads and stores can be masked

	move, broadcast       func(src, dst Op)
	insert, extract       func(lane int, src, dst Op) // for lanes other than 0
	round, last           map[direction]op
	xor, and, add64       op
	xor3                  op // dst ^= a ^ b
	shl64, shr64          op // by the counts in b
	shlBytes, shrBytes    op // within each lane
	shuffle32, signFill32 op
	clmul                 func(halves, b, a, dst Op)
}

// aesni uses SSE encodings only, so its memory operands must be aligned.
func aesni() isa {
	return isa{
		name: "AESNI", spec: S128, regs: 16,
		move: MOVOU, broadcast: MOVOU,
		round: map[direction]op{encrypt: sse(AESENC), decrypt: sse(AESDEC)},
		last:  map[direction]op{encrypt: sse(AESENCLAST), decrypt: sse(AESDECLAST)},
		xor:   sse(PXOR), and: sse(PAND), add64: sse(PADDQ),
		xor3:  func(b, a, dst Op) { PXOR(a, dst); PXOR(b, dst) },
		shl64: sse(PSLLQ), shr64: sse(PSRLQ),
		shlBytes: sse(PSLLDQ), shrBytes: sse(PSRLDQ),
		shuffle32: PSHUFD, signFill32: sse(PSRAL),
		clmul: func(halves, b, a, dst Op) { copyTo(a, dst); PCLMULQDQ(halves, b, dst) },
	}
}

// vaes256 uses VEX encodings only.
func vaes256() isa {
	return isa{
		name: "VAES256", spec: S256, regs: 16,
		move: VMOVDQU, broadcast: VBROADCASTI128,
		insert:  func(lane int, src, dst Op) { VINSERTI128(U8(lane), src, dst, dst) },
		extract: func(lane int, src, dst Op) { VEXTRACTI128(U8(lane), src, dst) },
		round:   map[direction]op{encrypt: VAESENC, decrypt: VAESDEC},
		last:    map[direction]op{encrypt: VAESENCLAST, decrypt: VAESDECLAST},
		xor:     VPXOR, and: VPAND, add64: avx(VPADDQ),
		xor3:  func(b, a, dst Op) { VPXOR(a, dst, dst); VPXOR(b, dst, dst) },
		shl64: avx(VPSLLVQ), shr64: avx(VPSRLVQ),
		shlBytes: VPSLLDQ, shrBytes: VPSRLDQ,
		shuffle32: avx(VPSHUFD), signFill32: avx(VPSRAD),
		clmul: VPCLMULQDQ,
	}
}

func vaes512() isa {
	const xorOfThree = U8(0x96) // as a truth table
	s := vaes256()
	s.name, s.spec, s.regs, s.opmask = "VAES512", S512, 32, true
	s.move = func(src, dst Op) { VMOVDQU64(src, dst) }
	s.broadcast = func(src, dst Op) { VBROADCASTI32X4(src, dst) }
	s.insert = func(lane int, src, dst Op) { VINSERTI32X4(U8(lane), src, dst, dst) }
	s.extract = func(lane int, src, dst Op) { VEXTRACTI32X4(U8(lane), src, dst) }
	s.xor, s.and = avx(VPXORQ), avx(VPANDQ)
	s.xor3 = func(b, a, dst Op) { VPTERNLOGQ(xorOfThree, b, a, dst) }
	return s
}

// sse gives a two-operand instruction a third. dst must not be b.
func sse(emit func(b, dst Op)) op {
	return func(b, a, dst Op) { copyTo(a, dst); emit(b, dst) }
}

func copyTo(src, dst Op) {
	if src != dst {
		MOVO(src, dst)
	}
}

// avx picks the unmasked form of an instruction.
func avx(emit func(...Op)) op { return func(b, a, dst Op) { emit(b, a, dst) } }

func (s isa) legacy() bool { return s.spec == S128 }
func (s isa) size() int    { return int(s.spec.Size()) }
func (s isa) lanes() int   { return s.size() / blockSize }

func (s isa) reg(i int) VecPhysical {
	return Vector.Lookup(Index(i), s.spec).(VecPhysical)
}

// loadLane fills one lane of v. Lane 0 comes first, as it zeroes the others.
func (s isa) loadLane(lane int, src Mem, v VecPhysical) {
	if lane == 0 {
		s.moveBlock(src, v.AsX())
	} else {
		s.insert(lane, src, v)
	}
}

func (s isa) storeLane(lane int, v VecPhysical, dst Mem) {
	if lane == 0 {
		s.moveBlock(v.AsX(), dst)
	} else {
		s.extract(lane, v, dst)
	}
}

func (s isa) moveBlock(src, dst Op) {
	if s.legacy() {
		MOVOU(src, dst)
	} else {
		VMOVDQU(src, dst)
	}
}

// ret zeroes the first n vector registers and returns. Zeroing idioms need no
// execution port, unlike VZEROALL, which also misses the upper sixteen.
func (s isa) ret(n int) {
	Comment("Leave no key in a register.")
	for i := range n {
		switch x := s.reg(i).AsX(); {
		case s.legacy():
			PXOR(x, x)
		case s.opmask:
			VPXORQ(x, x, x)
		default:
			VPXOR(x, x, x)
		}
	}
	if !s.legacy() {
		VZEROUPPER()
	}
	RET()
}
