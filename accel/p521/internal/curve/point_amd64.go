//go:build !purego

package curve

import "github.com/keyplex/keyplex/accel/p521/internal/field"

// coordinate is one element of the field or eight, so that each formula is
// written once for both.
type coordinate interface{ field.Element | field.Vector }

type arithmetic[E coordinate] interface {
	*E
	Mul(x, y *E)
	Square(x *E)
	Sub(x, y *E)
	SubScaled(a uint64, x *E, b uint64, y *E)
}

// A jacobian is the point (x/z², y/z³).
type jacobian[E coordinate] struct{ x, y, z E }

type (
	point  = jacobian[field.Element]
	points = jacobian[field.Vector]
)

// formulas holds the intermediate values of the group law. Its steps are
// ordered so that neighbors seldom wait for each other.
type formulas[E coordinate, F arithmetic[E]] struct{ t [5]E }

// double doubles p, in 4 multiplications and 4 squarings.
func (f *formulas[E, F]) double(p *jacobian[E]) {
	zz, yy, alpha, beta, t := F(&f.t[0]), F(&f.t[1]), F(&f.t[2]), F(&f.t[3]), F(&f.t[4])
	x, y, z := F(&p.x), F(&p.y), F(&p.z)

	zz.Square(z)
	yy.Square(y)
	t.Sub(x, zz)
	z.Mul(y, z)
	alpha.SubScaled(6, x, 3, t)
	beta.Mul(x, yy)
	alpha.Mul(alpha, t) // 3(x + z²)(x - z²)
	z.SubScaled(2, z, 0, z)
	x.Square(alpha)
	yy.Square(yy)
	t.SubScaled(12, beta, 1, x) // 4β less the new x
	x.SubScaled(1, x, 8, beta)
	y.Mul(alpha, t)
	y.SubScaled(1, y, 8, yy)
}

// add adds q to p, in 12 multiplications and 4 squarings.
func (f *formulas[E, F]) add(p, q *jacobian[E]) {
	h, r, zz, zzz := F(&f.t[0]), F(&f.t[1]), F(&f.t[2]), F(&f.t[3])
	x, y, z := F(&p.x), F(&p.y), F(&p.z)

	zz.Square(&q.z)
	h.Square(z)
	zzz.Mul(zz, &q.z)
	r.Mul(h, z)
	x.Mul(x, zz)
	y.Mul(y, zzz)
	z.Mul(z, &q.z)
	f.chord(p, &q.x, &q.y)
}

// addAffine adds q to p, in 8 multiplications and 3 squarings.
func (f *formulas[E, F]) addAffine(p *jacobian[E], q *field.Pair[E]) {
	h, r := F(&f.t[0]), F(&f.t[1])
	h.Square(&p.z)
	r.Mul(h, &p.z)
	f.chord(p, &q.X, &q.Y)
}

// chord ends an addition. The first two intermediates are the factors that
// bring qx and qy to the denominators of p.
func (f *formulas[E, F]) chord(p *jacobian[E], qx, qy *E) {
	h, r, hh, hhh, v := F(&f.t[0]), F(&f.t[1]), F(&f.t[2]), F(&f.t[3]), F(&f.t[4])
	x, y, z := F(&p.x), F(&p.y), F(&p.z)

	h.Mul(h, qx)
	r.Mul(r, qy)
	h.Sub(h, x)
	r.Sub(r, y)
	hh.Square(h)
	z.Mul(z, h)
	v.Mul(hh, x)
	hhh.Mul(hh, h)
	x.Square(r)
	y.Mul(y, hhh)
	x.Sub(x, hhh)
	x.SubScaled(1, x, 2, v)
	v.Sub(v, x)
	v.Mul(v, r)
	y.Sub(v, y)
}

// oddMultiples sets table to p, 3p, 5p and so on, and doubles p.
func (f *formulas[E, F]) oddMultiples(table []jacobian[E], p *jacobian[E]) {
	table[0] = *p
	f.double(p)
	for i := 1; i < len(table); i++ {
		table[i] = table[i-1]
		f.add(&table[i], p)
	}
}

var (
	one  = field.Element{1}
	ones = field.Vector{{1, 1, 1, 1, 1, 1, 1, 1}}
)

func negate(p *point) { p.y.SubScaled(0, &p.y, 1, &p.y) }

func getLane(p *points, lane int) point {
	return point{p.x.Lane(lane), p.y.Lane(lane), p.z.Lane(lane)}
}

func setLane(p *points, lane int, q *point) {
	p.x.SetLane(lane, &q.x)
	p.y.SetLane(lane, &q.y)
	p.z.SetLane(lane, &q.z)
}
