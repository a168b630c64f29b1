package p521

import (
	"fmt"
	"math/big"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"

	"github.com/keyplex/keyplex/accel/p521/internal/residue"
)

// SignatureSize is the size of a Signature.
const SignatureSize = 2 * residue.Size

// A Signature is r and then s, each in 66 big-endian bytes, as in PKCS #11.
type Signature [SignatureSize]byte

var (
	errNotDER   = fmt.Errorf("%w: not a DER sequence of two non-negative integers", ErrInvalidSignature)
	errRange    = fmt.Errorf("%w: r or s is 0, or not below the order of the curve", ErrInvalidSignature)
	errMismatch = fmt.Errorf("%w: it does not match the key and the digest", ErrInvalidSignature)
)

// ParseASN1 decodes the Ecdsa-Sig-Value of X.509 and PKCS #7. It takes strict
// DER only, with r and s from 1 to n - 1.
func ParseASN1(der []byte) (Signature, error) {
	var sequence cryptobyte.String
	var r, s []byte
	input := cryptobyte.String(der)
	if !input.ReadASN1(&sequence, asn1.SEQUENCE) || !input.Empty() ||
		!sequence.ReadASN1Integer(&r) || !sequence.ReadASN1Integer(&s) || !sequence.Empty() {
		return Signature{}, errNotDER
	}
	if max(len(r), len(s)) > residue.Size {
		return Signature{}, errRange
	}
	var sig Signature
	copy(sig.r()[residue.Size-len(r):], r)
	copy(sig.s()[residue.Size-len(s):], s)
	if err := sig.checkRange(); err != nil {
		return Signature{}, err
	}
	return sig, nil
}

// ASN1 returns the DER encoding that [ParseASN1] reads.
func (sig *Signature) ASN1() []byte {
	var b cryptobyte.Builder
	b.AddASN1(asn1.SEQUENCE, func(b *cryptobyte.Builder) {
		b.AddASN1BigInt(new(big.Int).SetBytes(sig.r()[:]))
		b.AddASN1BigInt(new(big.Int).SetBytes(sig.s()[:]))
	})
	return b.BytesOrPanic()
}

func (sig *Signature) r() *[residue.Size]byte { return (*[residue.Size]byte)(sig[:]) }

func (sig *Signature) s() *[residue.Size]byte { return (*[residue.Size]byte)(sig[residue.Size:]) }

func (sig *Signature) checkRange() error {
	r, s := residue.FromBytes(sig.r()), residue.FromBytes(sig.s())
	if !residue.N.IsUnit(&r) || !residue.N.IsUnit(&s) {
		return errRange
	}
	return nil
}
