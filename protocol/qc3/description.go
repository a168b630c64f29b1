package qc3

import (
	"fmt"
	"io"
	"math"

	wire "github.com/keyplex/keyplex/protocol/cryptov1"
	"github.com/keyplex/keyplex/protocol/names"
)

// Algorithm is a [Symmetric], an [Asymmetric], a [Digest], an [AlgorithmContext],
// a step of one, or an [AlgorithmStructure].
type Algorithm interface{ Wire() *wire.Algorithm }

// Symmetric is a block cipher and its mode (ALGD0200), or RC4 (ALGD0300).
type Symmetric struct {
	Cipher Cipher
	// BlockLength is in bytes. Zero means the usual; AES also has 24 and 32.
	BlockLength  int
	Mode         Mode
	Pad          Pad
	PadCharacter byte
	// MACLength is in bytes. Zero means a whole block.
	MACLength int
	// EffectiveBits is RC2's effective key size.
	EffectiveBits int
	// IV is one block, nothing for ECB, and for GCM 12 bytes that must never
	// be used twice with one key. A MAC may do without.
	IV []byte
	// AssociatedData is what GCM authenticates and does not encrypt.
	AssociatedData []byte
}

// Wire returns the description as the API sends it.
func (s Symmetric) Wire() *wire.Algorithm {
	return &wire.Algorithm{Kind: &wire.Algorithm_Symmetric{Symmetric: &wire.Symmetric{
		Cipher: s.Cipher, BlockLength: Count(s.BlockLength), Mode: s.Mode, Pad: s.Pad, PadCharacter: uint32(s.PadCharacter),
		MacLength: Count(s.MACLength), EffectiveBits: Count(s.EffectiveBits), Iv: s.IV, AssociatedData: s.AssociatedData,
	}}}
}

// Count returns a number as the API sends it. One that is out of range stays so.
func Count(n int) uint32 { return uint32(min(uint64(n), math.MaxUint32)) }

// Asymmetric is RSA in a block format, or ECDSA (ALGD0400).
type Asymmetric struct {
	Scheme Scheme
	// Hash is for signatures and OAEP.
	Hash Hash
}

// Wire returns the description as the API sends it.
func (a Asymmetric) Wire() *wire.Algorithm {
	return &wire.Algorithm{Kind: &wire.Algorithm_Asymmetric{Asymmetric: &wire.Asymmetric{Scheme: a.Scheme, Hash: a.Hash}}}
}

// Digest is the algorithm of a hash or an HMAC (ALGD0500).
type Digest struct{ Hash Hash }

// Wire returns the description as the API sends it.
func (d Digest) Wire() *wire.Algorithm {
	return &wire.Algorithm{Kind: &wire.Algorithm_Hash{Hash: d.Hash}}
}

// AlgorithmContext is the token of a context in a job (ALGD0100). As an
// [Algorithm] it makes a call the final one of its operation. IBM's eight bytes
// are its big-endian form.
type AlgorithmContext uint64

// Wire returns the description as the API sends it.
func (c AlgorithmContext) Wire() *wire.Algorithm { return step{c, false}.Wire() }

// More returns the algorithm for a call that is not the final one. Only the
// first call of an operation needs the key.
func (c AlgorithmContext) More() Algorithm { return step{c, true} }

type step struct {
	context AlgorithmContext
	more    bool
}

func (s step) Wire() *wire.Algorithm {
	return &wire.Algorithm{Kind: &wire.Algorithm_Step{Step: &wire.Step{Context: uint64(s.context), More: s.more}}}
}

// Key is a [KeyString], a [Label], a [KeyContext] or a [KeyStructure].
type Key interface{ Wire() *wire.Key }

// KeyString is a key that the caller holds (KEYD0200). It prints as its type.
type KeyString struct {
	Type  KeyType
	Bytes []byte
	// Under is set if the bytes are encrypted.
	Under Encryption
}

// Wire returns the description as the API sends it.
func (k KeyString) Wire() *wire.Key {
	return &wire.Key{Kind: &wire.Key_Value{Value: &wire.KeyString{Type: k.Type, Bytes: k.Bytes, Under: k.Under.Wire()}}}
}

// Format keeps the key out of logs.
func (k KeyString) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, "["+Word(k.Type)+" key]") }

// Encryption is a key and how it encrypts. With no algorithm, an AES key seals
// other keys: it wraps them so that their type and usage cannot be altered. The
// zero value means in the clear.
type Encryption struct {
	Key       Key
	Algorithm Algorithm
}

// Wire returns the description as the API sends it.
func (e Encryption) Wire() *wire.Encryption {
	if e.Key == nil && e.Algorithm == nil {
		return nil
	}
	w := new(wire.Encryption)
	if e.Key != nil {
		w.Key = e.Key.Wire()
	}
	if e.Algorithm != nil {
		w.Algorithm = e.Algorithm.Wire()
	}
	return w
}

// Label names a stored key.
type Label names.KeyLabel

// Wire returns the description as the API sends it.
func (l Label) Wire() *wire.Key { return &wire.Key{Kind: &wire.Key_Label{Label: string(l)}} }

// KeyContext is the token of a key in a job (KEYD0100). IBM's eight bytes are
// its big-endian form.
type KeyContext uint64

// Wire returns the description as the API sends it.
func (c KeyContext) Wire() *wire.Key { return &wire.Key{Kind: &wire.Key_Context{Context: uint64(c)}} }

// KeySpec is a key to be made.
type KeySpec struct {
	Type KeyType
	// Bits counts DES's parity bits. Zero means a strong size.
	Bits int
	// Exponent is RSA's: 3, or 65537, which zero means.
	Exponent int
	// Usage binds a key that is stored or sealed. Zero means [ForData] for a
	// cipher, [ForMAC] for an HMAC, and [ForSign] for a pair.
	Usage Usage
}

// Wire returns the description as the API sends it.
func (s KeySpec) Wire() *wire.KeySpec {
	return &wire.KeySpec{Type: s.Type, Bits: Count(s.Bits), Exponent: Count(s.Exponent), Usage: s.Usage}
}

// Site is where an operation is asked to run, or ran.
type Site struct {
	Provider Provider
	// Device is a token, by the name of its node. It goes only with [Hardware].
	Device string
}
