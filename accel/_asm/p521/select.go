package main

//nolint:revive // dot imports let avo programs read as assembly
import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// entries is the number of pairs in a row of a table.
const entries = 32

// selectElements reads every pair of a row, and keeps the one at index.
func selectElements() {
	function("selectElements", "z, row *uint64, index uint64")
	const pairSize = 2 * words * 8
	z, row := element("z", RDI), element("row", RSI)

	// The last load overlaps the one before it, to stay within the pair.
	offsets := []int{0, 32, 64, 96, pairSize - 32}
	kept := []Register{Y0, Y1, Y2, Y3, Y4}
	countdown, minusOne, zeros, match, loaded := Y5, Y6, Y7, Y8, Y9
	VMOVQ(Load(Param("index"), RAX), X5)
	VPBROADCASTQ(X5, countdown)
	VPCMPEQQ(minusOne, minusOne, minusOne)
	for _, r := range append(kept, zeros) {
		VPXOR(r, r, r)
	}
	repeat(entries, "pair", func() {
		VPCMPEQQ(countdown, zeros, match)
		VPADDQ(minusOne, countdown, countdown)
		for i, offset := range offsets {
			VPAND(row.base.Offset(offset), match, loaded)
			VPOR(loaded, kept[i], kept[i])
		}
		ADDQ(U32(pairSize), RSI)
	})
	for i, offset := range offsets {
		VMOVDQU(kept[i], z.base.Offset(offset))
	}
	VZEROALL()
	RET()
}

// selectVectors gives each lane in the mask the pair at that lane's index. The
// row is stored limb by limb, so that four registers hold one limb of every
// entry and the choice is a permutation.
func selectVectors() {
	function("selectVectors", "z, row, indices *uint64, lanes uint64")
	z, row := vector("z", RDI), vector("row", RSI)
	indices, lower, upper := Z0, Z1, Z2
	wanted, inUpper := K1, K2
	VMOVDQU64(vector("indices", RAX).at(0), indices)
	KMOVB(Load(Param("lanes"), RAX).(GPPhysical).As32(), wanted)
	VPTESTMQ(broadcast(entries/2, upper), indices, inUpper)
	repeat(2*limbs, "limb", func() {
		for i, half := range []Register{lower, upper} {
			VMOVDQU64(row.at(2*i), half)
			VPERMT2Q(row.at(2*i+1), indices, half)
		}
		VMOVDQA64(upper, inUpper, lower)
		VMOVDQU64(lower, wanted, z.at(0))
		ADDQ(U32(8*entries), RSI)
		ADDQ(U32(64), RDI)
	})
	KXORB(inUpper, inUpper, inUpper)
	VZEROUPPER()
	RET()
}

func repeat(count uint32, label string, body func()) {
	MOVL(U32(count), ECX)
	Label(label)
	body()
	DECL(ECX)
	JNZ(LabelRef(label))
}
