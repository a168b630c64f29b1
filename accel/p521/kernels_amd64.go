//go:build !purego

package p521

import (
	"sync"
	"sync/atomic"

	"github.com/keyplex/keyplex/accel/p521/internal/curve"
	"github.com/keyplex/keyplex/accel/p521/internal/residue"
)

func (p path) kernels() curve.Kernels {
	if p == ifma {
		return curve.IFMA
	}
	return curve.ADX
}

// publicPoint returns dG, encoded. It reports false if the kernels cannot say:
// there are none, or d is one of the few that meet an incomplete addition.
func (p path) publicPoint(d *residue.Int) ([]byte, bool) {
	var q [1]curve.Point
	scalars := [1]residue.Int{*d}
	defer clear(scalars[:])
	if p == portable || !p.kernels().BaseMult(q[:], scalars[:]) {
		return nil, false
	}
	encoded := [PublicKeySize]byte{uncompressed}
	x, y := coordinates(&encoded)
	q[0].X.PutBytes(x)
	q[0].Y.PutBytes(y)
	return encoded[:], true
}

func coordinates(point *[PublicKeySize]byte) (x, y *[residue.Size]byte) {
	return (*[residue.Size]byte)(point[1:]), (*[residue.Size]byte)(point[1+residue.Size:])
}

func (k *PublicKey) point() curve.Point {
	x, y := coordinates(&k.encoded)
	return curve.Point{X: residue.FromBytes(x), Y: residue.FromBytes(y)}
}

// A keyTable is built once, while verifications go on without it.
type keyTable struct {
	once  sync.Once
	built atomic.Pointer[curve.Table]
}

func (k *PublicKey) precompute() {
	if k.path == portable {
		return
	}
	k.table.once.Do(func() {
		q := k.point()
		k.table.built.Store(k.path.kernels().NewTable(&q))
	})
}

// digestScalar returns the e of FIPS 186-5, section 6.4.1, modulo n.
func digestScalar(digest []byte) residue.Int {
	e := residue.FromLeftmostBits(digest)
	residue.N.Reduce(&e)
	return e
}
