//go:build !purego

package field

import "github.com/keyplex/keyplex/accel/p521/internal/residue"

const (
	// Lanes is the number of elements in a Vector.
	Lanes = 8

	limbs    = 11
	limbBits = 52
	limbMask = 1<<limbBits - 1
)

// Words has a word for each lane.
type Words [Lanes]uint64

// A LaneSet has bit i set if it includes lane i.
type LaneSet uint64

// A Vector is eight elements in limbs of 52 bits. It is fastest when aligned to
// 64 bytes.
type Vector [limbs]Words

// A VectorRow is a row of a table, for Vectors: each limb of every entry, then
// the next limb.
type VectorRow struct{ x, y [limbs][RowSize]uint64 }

// Mul sets z to xy.
func (z *Vector) Mul(x, y *Vector) { mulVector(z, x, y) }

// Square sets z to x².
func (z *Vector) Square(x *Vector) { squareVector(z, x) }

// Sub sets z to x - y.
func (z *Vector) Sub(x, y *Vector) { subVector(z, x, y) }

// SubScaled sets z to ax - by, for a and b up to 16.
func (z *Vector) SubScaled(a uint64, x *Vector, b uint64, y *Vector) {
	subScaledVector(z, a, x, b, y)
}

// Mix sets each lane of z to its sum of lanes of x.
func (z *Vector) Mix(x *Vector, r *Recipe) { mixVector(z, x, r) }

// NegateIf is [Element.NegateIf] with a bit for each lane.
func (z *Vector) NegateIf(bits *Words) { negateVector(z, bits) }

// Lane returns the element in a lane.
func (z *Vector) Lane(lane int) Element {
	var x residue.Int
	for i := range z {
		x.OrBits(uint(i*limbBits), z[i][lane])
	}
	return Element(x)
}

// SetLane puts x in a lane.
func (z *Vector) SetLane(lane int, x *Element) {
	for i := range z {
		z[i][lane] = x.limb(i)
	}
}

// CopyLane sets a lane of z to a lane of x.
func (z *Vector) CopyLane(lane int, x *Vector, from int) {
	for i := range z {
		z[i][lane] = x[i][from]
	}
}

func (z *Element) limb(i int) uint64 {
	return (*residue.Int)(z).Bits(uint(i*limbBits)) & limbMask
}

// Set fills r with the pairs of row.
func (r *VectorRow) Set(row *ElementRow) {
	for i := range limbs {
		for j := range row {
			r.x[i][j], r.y[i][j] = row[j].X.limb(i), row[j].Y.limb(i)
		}
	}
}

// Select sets some lanes of z, each to the pair at its own index. The set of
// lanes is public.
func (r *VectorRow) Select(z *Pair[Vector], indices *Words, lanes LaneSet) {
	selectVectors(z, r, indices, lanes)
}

// ClearRegisters zeroes what work on Vectors has left in the processor.
func ClearRegisters() { clearVectorRegisters() }

//go:noescape
func mulVector(z, x, y *Vector)

//go:noescape
func squareVector(z, x *Vector)

//go:noescape
func subVector(z, x, y *Vector)

//go:noescape
func subScaledVector(z *Vector, a uint64, x *Vector, b uint64, y *Vector)

//go:noescape
func mixVector(z, x *Vector, recipe *Recipe)

//go:noescape
func negateVector(z *Vector, bits *Words)

//go:noescape
func selectVectors(z *Pair[Vector], row *VectorRow, indices *Words, lanes LaneSet)

func clearVectorRegisters()
