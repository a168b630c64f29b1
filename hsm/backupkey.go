package hsm

import (
	"context"
	"crypto/sha256"
	"slices"

	"github.com/miekg/pkcs11"

	"github.com/keyplex/keyplex/accel/secret"
)

// Salt makes the key of one backup its own.
type Salt [16]byte

// BackupKey derives the 32-byte key of one backup from a master key:
//
//	SHA-256(AES-KWP(master key, "keyplex backup v1" || salt || 7 zero bytes))
//
// Wrapping is all that a master key may do. What is wrapped here has 40 bytes:
// not 32, so that no imported key gives the same blob, and a multiple of 8,
// since SoftHSM departs from RFC 5649 for any other length. The caller wipes
// the result.
func (t *Token) BackupKey(ctx context.Context, p Pattern, salt Salt) (*secret.Bytes, error) {
	input := keyTemplate(pkcs11.CKO_SECRET_KEY, pkcs11.CKK_GENERIC_SECRET).wrappable().
		with(pkcs11.CKA_VALUE, slices.Concat([]byte("keyplex backup v1"), salt[:], make([]byte, 7)))
	return use(ctx, t, func(s *session) (*secret.Bytes, error) {
		master, err := s.master(p)
		if err != nil {
			return nil, err
		}
		object, err := s.create(input)
		if err != nil {
			return nil, err
		}
		blob, err := s.wrap(s.token.wrapMechanism, master, object)
		if err != nil {
			return nil, err
		}
		defer clear(blob)
		sum := sha256.Sum256(blob)
		return secret.Move(sum[:]), nil
	})
}
