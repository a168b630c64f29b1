package mont

import "slices"

// ifmaModulus is a public modulus that has a kernel.
type ifmaModulus struct {
	shape
	value []byte
	rr    number
}

func newIFMAModulus(value []byte, limbs int) *ifmaModulus {
	a := newArena()
	defer a.release()
	m := &ifmaModulus{shape: shape{1, limbs}, value: value}
	r := m.ring(a)
	r.findRR(len(value))
	m.rr = slices.Clone(r.rr)
	return m
}

func (m *ifmaModulus) ring(a *arena) ring {
	r := a.ring(m.shape)
	r.setModulus(0, m.value)
	copy(r.rr, m.rr)
	return r
}

func (m *ifmaModulus) exp(z, x, e []byte, bits int) {
	a := newArena()
	defer a.release()
	r := m.ring(a)
	power := r.fromBytes(x)
	r.exp(power, [][]byte{e}, bits)
	r.toBytes(z, power)
}

func (m *ifmaModulus) expVarTime(z, x []byte, e uint) {
	a := newArena()
	defer a.release()
	r := m.ring(a)
	power := r.number()
	r.expVarTime(power, r.fromBytes(x), e)
	r.toBytes(z, power)
}

// fromBytes returns the Montgomery form of x, in a ring of one lane.
func (r *ring) fromBytes(x []byte) number {
	z := r.number()
	r.load(z, 0, x, 0)
	r.enter(z)
	return z
}

// toBytes is the inverse of fromBytes. It spoils x.
func (r *ring) toBytes(z []byte, x number) {
	r.leave(x)
	r.reduceOnce(x)
	store(z, x)
}
