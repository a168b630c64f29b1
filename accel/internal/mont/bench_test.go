package mont

import "testing"

// Each call waits for the result of the one before, as in an exponentiation.
func BenchmarkKernel(b *testing.B) {
	needIFMA(b)
	for _, s := range shapes() {
		r, random := new(arena).ring(s), newSource(0)
		z, x := r.number(), r.number()
		for lane := range s.lanes {
			m := random.odd(8 * maxBytes(s.limbs))
			r.setModulus(lane, m.Bytes())
			r.load(x, lane, random.below(m).Bytes(), 0)
		}
		table, index := r.powers(x, 1<<r.windowBits(1024)), new(vector)
		copy(z, x)
		run := func(name string, call func()) {
			b.Run(name+"/"+s.String(), func(b *testing.B) {
				for b.Loop() {
					call()
				}
			})
		}
		run("mul", func() { r.mul(z, z, x) })
		run("square", func() { r.square(z, z) })
		run("pick", func() { pick(z, table, index) })
	}
}
