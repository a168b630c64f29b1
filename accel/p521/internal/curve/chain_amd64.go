//go:build !purego

package curve

import (
	"crypto/elliptic"

	"github.com/keyplex/keyplex/accel/p521/internal/field"
	"github.com/keyplex/keyplex/accel/p521/internal/residue"
)

// A chain doubles one point again and again, with the lanes sharing the work.
//
// It takes the doubling of Renes, Costello and Batina ("Complete addition
// formulas for prime order elliptic curves", algorithm 6) on the point
// (X/Z, Y/Z), and carries W = bZ along. That does away with the multiplications
// by b, and leaves two rounds of products, each of which fits in one Vector.
type chain struct {
	left, right, products field.Vector

	links points // doublings, gathered until there is one for each lane
}

// The first round's products, by lane.
const (
	yy = iota
	xy
	yz
	yw
	zA // Z(W - 2X)
	xB // X(2W - X)
	zz
	xx
)

// The second round's products, by lane. X = x1 - x2 and Y = y1 + y2.
const (
	x1 = iota
	x2
	y1
	y2
	z1
	w1
)

var (
	sumX = field.Sum{x1: 1, x2: -1}
	sumY = field.Sum{y1: 1, y2: 1}
	sumZ = field.Sum{z1: 1}
	sumW = field.Sum{w1: 1}

	firstRound = newRound([field.Lanes][2]field.Sum{
		yy: {sumY, sumY},
		xy: {sumX, sumY},
		yz: {sumY, sumZ},
		yw: {sumY, sumW},
		zA: {sumZ, {w1: 1, x1: -2, x2: 2}},
		xB: {sumX, {w1: 2, x1: -1, x2: 1}},
		zz: {sumZ, sumZ},
		xx: {sumX, sumX},
	})
	secondRound = newRound([field.Lanes][2]field.Sum{
		x1: {{yy: 1, zA: -3}, {xy: 2}},
		x2: {{yz: 2}, {xB: 3, zz: -9}},
		y1: {{yy: 1, zA: -3}, {yy: 1, zA: 3}},
		y2: {{xx: 3, zz: -3}, {xB: 3, zz: -9}},
		z1: {{yz: 8}, {yy: 1}},
		w1: {{yw: 8}, {yy: 1}},
	})

	curveB = field.Element(residue.FromBigVarTime(elliptic.P521().Params().B))
)

// A round says how to make the factors of each lane from the last products.
type round struct{ left, right field.Recipe }

func newRound(factors [field.Lanes][2]field.Sum) *round {
	var left, right [field.Lanes]field.Sum
	for lane, f := range factors {
		left[lane], right[lane] = f[0], f[1]
	}
	return &round{field.NewRecipe(left), field.NewRecipe(right)}
}

func (c *chain) start(q *Point) {
	c.products = field.Vector{}
	c.products.SetLane(x1, (*field.Element)(&q.X))
	c.products.SetLane(y1, (*field.Element)(&q.Y))
	c.products.SetLane(z1, &one)
	c.products.SetLane(w1, &curveB)
	c.mix(firstRound)
}

func (c *chain) mix(r *round) {
	c.left.Mix(&c.products, &r.left)
	c.right.Mix(&c.products, &r.right)
}

func (c *chain) double() {
	c.products.Mul(&c.left, &c.right)
	c.mix(secondRound)
	c.products.Mul(&c.left, &c.right)
	c.mix(firstRound)
}

// link copies the present point, which is among the first round's factors, to
// a lane of the links.
func (c *chain) link(lane int) {
	c.links.x.CopyLane(lane, &c.left, xx)
	c.links.y.CopyLane(lane, &c.left, yy)
	c.links.z.CopyLane(lane, &c.left, zz)
}

// finishLinks gives the links their signs, and Jacobian coordinates.
func (c *chain) finishLinks(negative *[field.Lanes]bool) *points {
	p := &c.links
	negateLanesVarTime(p, negative)
	c.products.Square(&p.z)
	p.x.Mul(&p.x, &p.z)
	p.y.Mul(&p.y, &c.products)
	return p
}

// chainVarTime sets p to kq. It adds up the doublings of q that k asks for, a
// third of them on average, eight at a time.
func (w *workspace) chainVarTime(p *point, q *Point, k *residue.Int) {
	var recoded sparseDigits
	var negative [field.Lanes]bool
	count := 0
	w.chain.start(q)
	for i, d := range recoded.setVarTime(k, 2) {
		if i > 0 {
			w.chain.double()
		}
		if d == 0 {
			continue
		}
		lane := count % field.Lanes
		w.chain.link(lane)
		negative[lane] = d < 0
		if count++; count == field.Lanes {
			w.sums = *w.chain.finishLinks(&negative)
		} else if lane == field.Lanes-1 {
			w.wide.add(&w.sums, w.chain.finishLinks(&negative))
		}
	}

	rest, links := count%field.Lanes, w.chain.finishLinks(&negative)
	switch {
	case count >= field.Lanes:
		w.joinLanes(p, &w.sums)
	case count > 0:
		rest--
		*p = getLane(links, rest)
	default:
		*p = point{}
	}
	w.addLanes(p, links, rest)
}
