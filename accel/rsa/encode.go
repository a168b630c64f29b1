package rsa

import (
	"bytes"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/subtle"
	"encoding/asn1"
	"encoding/binary"
	"fmt"
	"io"
	"slices"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"
)

// Encode returns the input on which the raw private operation, here or in a
// token, gives a signature of digest under a modulus of so many bits.
//
// It reads opts as crypto/rsa does: PSS for a [*rsa.PSSOptions], otherwise
// PKCS #1 v1.5. The salt comes from random, or from crypto/rand if that is nil.
func Encode(random io.Reader, bits int, digest []byte, opts crypto.SignerOpts) ([]byte, error) {
	pss, isPSS := opts.(*rsa.PSSOptions)
	if opts == nil || isPSS && pss == nil {
		return nil, fmt.Errorf("%w: no hash is named", ErrInput)
	}
	if !isPSS {
		return EncodePKCS1v15(bits, opts.HashFunc(), digest)
	}

	size, room := pss.SaltLength, saltRoom(bits, digest)
	switch size {
	case rsa.PSSSaltLengthAuto:
		size = max(room, 0)
	case rsa.PSSSaltLengthEqualsHash:
		size = len(digest)
	}
	if size < 0 || size > MaxBits/8 {
		return nil, fmt.Errorf("%w: a salt cannot have %d bytes", ErrInput, size)
	}
	if random == nil {
		random = rand.Reader
	}
	salt := make([]byte, size)
	if _, err := io.ReadFull(random, salt); err != nil {
		return nil, fmt.Errorf("rsa: reading a salt: %w", err)
	}
	return encodePSS(bits, pss.Hash, digest, salt)
}

// EncodePKCS1v15 is EMSA-PKCS1-v1_5 of RFC 8017, section 9.2, for a modulus of
// so many bits. With a hash of zero, digest is padded as it is.
func EncodePKCS1v15(bits int, hash crypto.Hash, digest []byte) ([]byte, error) {
	info, err := digestInfo(hash, digest)
	if err != nil {
		return nil, err
	}
	const minPadding = 8
	padding := (bits+7)/8 - len(info) - 3
	if padding < minPadding {
		return nil, fmt.Errorf("%w: a digest of %d bytes is too long for a %d-bit key", ErrInput, len(digest), bits)
	}
	return slices.Concat([]byte{0, 1}, bytes.Repeat([]byte{0xff}, padding), []byte{0}, info), nil
}

// encodePSS is EMSA-PSS of RFC 8017, section 9.1.1, with MGF1 over the same
// hash. The result is as long as a modulus of so many bits.
func encodePSS(bits int, hash crypto.Hash, digest, salt []byte) ([]byte, error) {
	if err := checkDigest(hash, digest); err != nil {
		return nil, err
	}
	if !hash.Available() {
		return nil, fmt.Errorf("%w: %v is not linked into the program", ErrInput, hash)
	}
	padding := saltRoom(bits, digest) - len(salt)
	if padding < 0 {
		return nil, fmt.Errorf("%w: %v with %d bytes of salt is too long for a %d-bit key", ErrInput, hash, len(salt), bits)
	}

	h := hash.New()
	h.Write(slices.Concat(make([]byte, 8), digest, salt))
	seed := h.Sum(nil)

	block := slices.Concat(make([]byte, padding), []byte{1}, salt)
	for counter, rest := uint32(0), block; len(rest) > 0; counter++ {
		h.Reset()
		h.Write(seed)
		h.Write(binary.BigEndian.AppendUint32(nil, counter))
		rest = rest[subtle.XORBytes(rest, rest, h.Sum(nil)):]
	}

	// The message has one bit fewer than the modulus, which may be a byte fewer.
	block[0] &= 0xff >> ((1 - bits) & 7)
	lead := make([]byte, (bits+7)/8-(bits+6)/8)
	return slices.Concat(lead, block, seed, []byte{0xbc}), nil
}

func saltRoom(bits int, digest []byte) int { return (bits+6)/8 - len(digest) - 2 }

var hashOIDs = map[crypto.Hash]asn1.ObjectIdentifier{
	crypto.MD5:        {1, 2, 840, 113549, 2, 5},
	crypto.SHA1:       {1, 3, 14, 3, 2, 26},
	crypto.SHA256:     nistHash(1),
	crypto.SHA384:     nistHash(2),
	crypto.SHA512:     nistHash(3),
	crypto.SHA224:     nistHash(4),
	crypto.SHA512_224: nistHash(5),
	crypto.SHA512_256: nistHash(6),
	crypto.SHA3_224:   nistHash(7),
	crypto.SHA3_256:   nistHash(8),
	crypto.SHA3_384:   nistHash(9),
	crypto.SHA3_512:   nistHash(10),
}

func nistHash(arc int) asn1.ObjectIdentifier {
	return asn1.ObjectIdentifier{2, 16, 840, 1, 101, 3, 4, 2, arc}
}

func checkDigest(hash crypto.Hash, digest []byte) error {
	if hashOIDs[hash] == nil {
		return fmt.Errorf("%w: cannot sign with %v", ErrInput, hash)
	}
	if len(digest) != hash.Size() {
		return fmt.Errorf("%w: a %v digest has %d bytes, not %d", ErrInput, hash, hash.Size(), len(digest))
	}
	return nil
}

func digestInfo(hash crypto.Hash, digest []byte) ([]byte, error) {
	if hash == 0 {
		return digest, nil
	}
	if err := checkDigest(hash, digest); err != nil {
		return nil, err
	}
	var b cryptobyte.Builder
	b.AddASN1(tag.SEQUENCE, func(b *cryptobyte.Builder) {
		b.AddASN1(tag.SEQUENCE, func(b *cryptobyte.Builder) {
			b.AddASN1ObjectIdentifier(hashOIDs[hash])
			b.AddASN1NULL()
		})
		b.AddASN1OctetString(digest)
	})
	return b.Bytes()
}
