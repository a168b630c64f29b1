//go:build !purego

package p521

import (
	"crypto/rand"
	"errors"
	"sync"

	"github.com/keyplex/keyplex/accel/p521/internal/curve"
	"github.com/keyplex/keyplex/accel/p521/internal/residue"
)

// maxAttempts bounds the search for usable nonces. A first attempt fails with
// probability near 2^-257, so a second failure is a fault of the machine.
const maxAttempts = 2

var errNoNonce = errors.New("p521: no usable nonce was found; the processor or its memory may be faulty")

// A signer is the memory for signing a group of items that share inversions.
type signer struct {
	count             int
	d, e, k, kInverse [curve.MaxBatch]residue.Int
	points            [curve.MaxBatch]curve.Point
	signatures        [curve.MaxBatch]Signature
	entropy           [curve.MaxBatch * entropySize]byte
	nonces            nonceSource
}

var signers = sync.Pool{New: func() any { return new(signer) }}

func (p path) sign(items []Signing, mode nonceMode) {
	if p == portable {
		signPortably(items, mode)
		return
	}
	s := signers.Get().(*signer)
	defer signers.Put(s)
	for len(items) > 0 {
		group := items[:min(len(items), curve.MaxBatch)]
		s.signGroup(p.kernels(), group, mode)
		items = items[len(group):]
	}
}

func (s *signer) signGroup(kernels curve.Kernels, items []Signing, mode nonceMode) {
	defer func() { *s = signer{} }()
	for i := range items {
		items[i].Signature, items[i].Err = Signature{}, s.admit(&items[i])
	}

	// RFC 6979 would draw again from the same state. Starting over with fresh
	// randomness is as sound, and leaves no code that can never be run.
	signed := false
	for attempt := 0; attempt < maxAttempts && !signed; attempt++ {
		s.drawNonces(mode)
		signed = s.solve(kernels)
	}

	next := 0
	for i := range items {
		switch item := &items[i]; {
		case item.Err != nil:
		case !signed:
			item.Err = errNoNonce
		default:
			item.Signature = s.signatures[next]
			next++
		}
	}
}

// admit takes an item into the group, unless it cannot be signed.
func (s *signer) admit(item *Signing) error {
	if err := item.check(); err != nil {
		return err
	}
	item.Key.mu.RLock()
	defer item.Key.mu.RUnlock()
	scalar := item.Key.scalar.Reveal()
	if scalar == nil {
		return errNoPrivateKey
	}
	s.d[s.count] = residue.FromBytes((*[PrivateKeySize]byte)(scalar))
	s.e[s.count] = digestScalar(item.Digest)
	s.count++
	return nil
}

func (s *signer) drawNonces(mode nonceMode) {
	size := entropySize
	if mode == deterministic {
		size = 0
	}
	_, _ = rand.Read(s.entropy[:s.count*size]) // never fails
	for i := range s.count {
		s.k[i] = s.nonces.candidate(&s.d[i], &s.e[i], s.entropy[i*size:][:size])
	}
}

// solve makes the signatures (FIPS 186-5, section 6.4.1), and reports whether
// every nonce was usable. It branches only on that.
func (s *signer) solve(kernels curve.Kernels) bool {
	n, nonces := residue.N, s.k[:s.count]
	for i := range nonces {
		if !n.IsUnit(&nonces[i]) {
			return false
		}
	}
	if !kernels.BaseMult(s.points[:], nonces) {
		return false
	}
	n.InvertAll(s.kInverse[:], nonces)
	for i := range nonces {
		r, proof := &s.points[i].X, &s.points[i].Y
		n.Reduce(r)
		n.Mul(proof, r, &s.d[i])
		n.Add(proof, &s.e[i])
		n.Mul(proof, proof, &s.kInverse[i])
		if r.IsZero() || proof.IsZero() {
			return false
		}
		r.PutBytes(s.signatures[i].r())
		proof.PutBytes(s.signatures[i].s())
	}
	return true
}
