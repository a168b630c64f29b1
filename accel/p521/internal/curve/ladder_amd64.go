//go:build !purego

package curve

import (
	"github.com/keyplex/keyplex/accel/p521/internal/field"
	"github.com/keyplex/keyplex/accel/p521/internal/residue"
)

// ladderVarTime sets p to kq, with one addition for every six doublings on
// average.
func (w *workspace) ladderVarTime(p *point, q *Point, k *residue.Int) {
	const width = 5
	multiples := w.results[:1<<(width-2)]
	*p = q.jacobian()
	w.narrow.oddMultiples(multiples, p)

	var recoded sparseDigits
	digits := recoded.setVarTime(k, width)
	if len(digits) == 0 {
		*p = point{}
		return
	}
	*p = multiples[digits[len(digits)-1]/2]
	for i := len(digits) - 2; i >= 0; i-- {
		w.narrow.double(p)
		switch d := digits[i]; {
		case d > 0:
			w.narrow.add(p, &multiples[d/2])
		case d < 0:
			w.addend = multiples[-d/2]
			negate(&w.addend)
			w.narrow.add(p, &w.addend)
		}
	}
}

// ladderEachLaneVarTime multiplies each lane of p by its digits. The lanes keep
// in step, since every window has an addition.
func (w *workspace) ladderEachLaneVarTime(p *points) {
	w.wide.oddMultiples(w.multiples[:], p)
	w.gatherVarTime(p, windows-1)
	for i := windows - 2; i >= 0; i-- {
		w.gatherVarTime(&w.gathered, i)
		for range windowBits {
			w.wide.double(p)
		}
		w.wide.add(p, &w.gathered)
	}
}

// gatherVarTime sets each lane of p to the multiple that its digit asks for.
func (w *workspace) gatherVarTime(p *points, window int) {
	var signs [field.Lanes]bool
	for lane := range field.Lanes {
		d := w.digits[lane][window]
		m := &w.multiples[d.index()]
		p.x.CopyLane(lane, &m.x, lane)
		p.y.CopyLane(lane, &m.y, lane)
		p.z.CopyLane(lane, &m.z, lane)
		signs[lane] = d.negative() == 1
	}
	negateLanesVarTime(p, &signs)
}

func negateLanesVarTime(p *points, which *[field.Lanes]bool) {
	var sums [field.Lanes]field.Sum
	for lane, negative := range which {
		sums[lane][lane] = 1
		if negative {
			sums[lane][lane] = -1
		}
	}
	recipe := field.NewRecipe(sums)
	p.y.Mix(&p.y, &recipe)
}
