// Package p521 implements ECDSA on the curve P-521 (FIPS 186-5), singly and in
// batches.
//
// It signs and verifies digests, of any length but 0; one longer than 521 bits
// is cut to them. Nonces follow RFC 6979 with fresh randomness mixed in, so a
// failed random source does not give the key away, and no two signatures are
// alike.
//
// Hand work that is already waiting to [SignBatch] or [VerifyBatch]: they share
// inversions, and run eight items side by side where the processor can. Items
// too few to repay the lanes go singly, so there is no need to fill a batch.
//
// On amd64 the package uses MULX and ADX, and AVX-512 IFMA if it is there too;
// [Path] names them, and the environment variable KEYPLEX_CPU_OFF (a
// comma-separated list of ifma and adx) rules them out. On those paths no secret
// decides a branch or an address, a private key lives in locked memory, and
// signing and verifying do not allocate. Working memory is wiped after use, but
// for what the compiler leaves on the stack. Elsewhere, and with the purego
// build tag, the package is built on [crypto/ecdsa] and shares its ordinary
// memory. Verification is not constant-time: its inputs are taken to be public.
package p521

import "errors"

// ErrInvalidSignature is wrapped by the error for every signature that is
// malformed, or does not match its key and digest.
var ErrInvalidSignature = errors.New("p521: invalid signature")

var (
	errEmptyDigest  = errors.New("p521: the digest is empty")
	errNoPrivateKey = errors.New("p521: no private key: it is nil, wiped, or not made by NewPrivateKey")
	errNoPublicKey  = errors.New("p521: no public key: it is nil, or not made by NewPublicKey")
)

// A Signing is one item of [SignBatch].
type Signing struct {
	Key    *PrivateKey
	Digest []byte

	// The result. Signature is zero if Err is not nil.
	Signature Signature
	Err       error
}

// A Verification is one item of [VerifyBatch].
type Verification struct {
	Key       *PublicKey
	Digest    []byte
	Signature Signature

	// The result: nil if the signature is valid.
	Err error
}

// Sign signs a digest.
func (k *PrivateKey) Sign(digest []byte) (Signature, error) {
	items := [1]Signing{{Key: k, Digest: digest}}
	SignBatch(items[:])
	return items[0].Signature, items[0].Err
}

// Verify returns nil if sig is a valid signature of digest.
func (k *PublicKey) Verify(digest []byte, sig Signature) error {
	items := [1]Verification{{Key: k, Digest: digest, Signature: sig}}
	VerifyBatch(items[:])
	return items[0].Err
}

// SignBatch sets the result of each item, as [PrivateKey.Sign] would. There may
// be any number, under any keys, and one that fails does not affect the others.
func SignBatch(items []Signing) { activePath.sign(items, hedged) }

// VerifyBatch sets the result of each item, as [PublicKey.Verify] would. There
// may be any number, under any keys, and each is judged on its own.
func VerifyBatch(items []Verification) { activePath.verifyVarTime(items) }

// check returns the reason why an item cannot be signed, or nil.
func (s *Signing) check() error {
	switch {
	case s.Key == nil:
		return errNoPrivateKey
	case len(s.Digest) == 0:
		return errEmptyDigest
	}
	return nil
}

// check returns the reason why an item fails without any work on the curve, or
// nil.
func (v *Verification) check() error {
	switch {
	case v.Key == nil || v.Key.standard == nil:
		return errNoPublicKey
	case len(v.Digest) == 0:
		return errEmptyDigest
	}
	return v.Signature.checkRange()
}
