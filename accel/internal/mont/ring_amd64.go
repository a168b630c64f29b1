//go:build !purego

package mont

//go:generate go run -C ../../_asm ./mont -pkg mont -out ../internal/mont/kernels_amd64.s -stubs ../internal/mont/kernels_amd64.go

// blockLimbs is the unit of length of the eight-lane kernels.
const blockLimbs = 10

// Indexed by the number of vectors in an operand.
var (
	packedMuls = [...][blockLimbs + 1]func(z, x, y, m, k0 *uint64){
		1: {3: mul1x20, 5: mul1x40, 8: mul1x60, 10: mul1x80},
		2: {3: mul2x10, 5: mul2x20, 8: mul2x30, 10: mul2x40},
	}
	picks = [...]func(z, table, index *uint64, entries, stride int){3: pick3, 5: pick5, 8: pick8, 10: pick10}
)

// mul sets z to a number below xy/R + m that is congruent to xy/R.
func (r *ring) mul(z, x, y number) {
	if r.lanes < vectorWords {
		packedMuls[r.lanes][len(z)/vectorWords](&z[0], &x[0], &y[0], &r.m[0], &r.k0[0])
		return
	}
	product8(&r.columns[0], &x[0], &y[0], r.limbs/blockLimbs)
	reduce8(&z[0], &r.columns[0], &r.m[0], &r.k0[0], r.limbs/blockLimbs)
}

func (r *ring) square(z, x number) {
	if r.lanes < vectorWords {
		r.mul(z, x, x)
		return
	}
	square8(&r.columns[0], &x[0], r.limbs/blockLimbs)
	reduce8(&z[0], &r.columns[0], &r.m[0], &r.k0[0], r.limbs/blockLimbs)
}

// pick sets each lane of z from the entry of table that index names for it.
func pick(z number, table []uint64, index *vector) {
	vectors := min(len(z)/vectorWords, blockLimbs)
	for i := 0; i < len(z); i += vectors * vectorWords {
		picks[vectors](&z[i], &table[i], &index[0], len(table)/len(z), len(z))
	}
}
