package main

//nolint:revive // dot imports let avo programs read as assembly
import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// pick reads every entry whole, and masks it afterwards: a processor may skip
// the memory access of a masked load.
func pick(vectors int) {
	function(fmt.Sprintf("pick%d", vectors), "z, table, index *uint64, entries, stride int",
		fmt.Sprintf("sets each word of the %d vectors at z from the entry that its word of index names.", vectors))
	table, stride := pointer("table"), integer("stride")
	index, current, one := load(pointer("index")), zeros(), splat(1)
	z := make([]VecVirtual, vectors)
	for j := range z {
		z[j] = zeros()
	}
	repeat("entry", integer("entries"), func() {
		const orOfAnd = U8(0xf8) // z | mask&entry, as a truth table
		k, mask := K(), ZMM()
		VPCMPEQQ(index, current, k)
		VPMOVM2Q(k, mask)
		for j := range z {
			VPTERNLOGQ(orOfAnd, at(table, j), mask, z[j])
		}
		VPADDQ(one, current, current)
		LEAQ(table.Idx(stride, 8), table.Base)
	})
	storeAll(z, pointer("z"))
	leave()
}
