//go:build !purego

package field

// A Sum has a factor for each lane of a Vector. At most three are not 0, and
// those of each sign add up to 16 at most.
type Sum [Lanes]int64

// A Recipe is a Sum for each lane, in the form that [Vector.Mix] reads.
type Recipe [3]struct{ lanes, factors Words }

// NewRecipe returns the Recipe for sums.
func NewRecipe(sums [Lanes]Sum) Recipe {
	var r Recipe
	for lane, sum := range sums {
		term := 0
		for from, factor := range sum {
			if factor != 0 {
				r[term].lanes[lane], r[term].factors[lane] = uint64(from), uint64(factor)
				term++
			}
		}
	}
	return r
}
