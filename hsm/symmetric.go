package hsm

import (
	"context"
	"crypto"
	"errors"
	"fmt"

	"github.com/miekg/pkcs11"

	"github.com/keyplex/keyplex/hsm/internal/cryptoki"
)

// ErrNotAuthentic means that a GCM message fails its tag.
var ErrNotAuthentic = errors.New("the message is not authentic")

const gcmTagBytes = 16

var blockMechanisms = map[KeyKind]struct{ ecb, cbc uint }{
	SecretAES:  {pkcs11.CKM_AES_ECB, pkcs11.CKM_AES_CBC},
	SecretDES3: {pkcs11.CKM_DES3_ECB, pkcs11.CKM_DES3_CBC},
}

var hashMechanisms = map[crypto.Hash]struct{ digest, hmac uint }{
	crypto.MD5:    {pkcs11.CKM_MD5, pkcs11.CKM_MD5_HMAC},
	crypto.SHA1:   {pkcs11.CKM_SHA_1, pkcs11.CKM_SHA_1_HMAC},
	crypto.SHA224: {pkcs11.CKM_SHA224, pkcs11.CKM_SHA224_HMAC},
	crypto.SHA256: {pkcs11.CKM_SHA256, pkcs11.CKM_SHA256_HMAC},
	crypto.SHA384: {pkcs11.CKM_SHA384, pkcs11.CKM_SHA384_HMAC},
	crypto.SHA512: {pkcs11.CKM_SHA512, pkcs11.CKM_SHA512_HMAC},
}

// Encrypt returns the encryption of whole blocks: in CBC, or with no IV in ECB.
func (t *Token) Encrypt(ctx context.Context, key SecretKey, iv, blocks []byte) ([]byte, error) {
	return t.chain(ctx, encrypt, key, iv, blocks)
}

// Decrypt is the inverse of [Token.Encrypt].
func (t *Token) Decrypt(ctx context.Context, key SecretKey, iv, blocks []byte) ([]byte, error) {
	return t.chain(ctx, decrypt, key, iv, blocks)
}

func (t *Token) chain(ctx context.Context, dir direction, key SecretKey, iv, blocks []byte) ([]byte, error) {
	modes, ok := blockMechanisms[key.kind()]
	if !ok {
		return nil, fmt.Errorf("a key of kind %d is not for an application's block cipher", key.kind())
	}
	how := mechanism(modes.ecb)
	if len(iv) > 0 {
		how = []*pkcs11.Mechanism{pkcs11.NewMechanism(modes.cbc, iv)}
	}
	return withKey(ctx, t, key, func(s *session, object pkcs11.ObjectHandle) ([]byte, error) {
		out, err := s.crypt(dir, how, object, blocks)
		if err == nil && len(out) != len(blocks) {
			return nil, fmt.Errorf("the token returned %d bytes for %d", len(out), len(blocks))
		}
		return out, err
	})
}

// Seal returns a message in AES-GCM, followed by a tag of 16 bytes.
func (t *Token) Seal(ctx context.Context, key SecretKey, nonce, message, associated []byte) ([]byte, error) {
	return t.gcm(ctx, encrypt, key, nonce, message, associated)
}

// Open is the inverse of [Token.Seal], or fails with [ErrNotAuthentic].
func (t *Token) Open(ctx context.Context, key SecretKey, nonce, sealed, associated []byte) ([]byte, error) {
	if len(sealed) < gcmTagBytes {
		return nil, ErrNotAuthentic
	}
	return t.gcm(ctx, decrypt, key, nonce, sealed, associated)
}

func (t *Token) gcm(ctx context.Context, dir direction, key SecretKey, nonce, in, associated []byte) ([]byte, error) {
	return withKey(ctx, t, key, func(s *session, object pkcs11.ObjectHandle) ([]byte, error) {
		parameters := pkcs11.NewGCMParams(nonce, associated, 8*gcmTagBytes)
		defer parameters.Free()
		out, err := s.crypt(dir, []*pkcs11.Mechanism{pkcs11.NewMechanism(pkcs11.CKM_AES_GCM, parameters)}, object, in)
		// Few tokens use the code that the standard has for this.
		if dir == decrypt && cryptoki.Is(err, pkcs11.CKR_ENCRYPTED_DATA_INVALID, pkcs11.CKR_GENERAL_ERROR, pkcs11.CKR_FUNCTION_FAILED) {
			return nil, fmt.Errorf("%w: %w", ErrNotAuthentic, err)
		}
		if err == nil && string(parameters.IV()) != string(nonce) {
			return nil, fmt.Errorf("%w: it chooses GCM's nonce by itself", ErrUnsupported)
		}
		return out, err
	})
}

// HMAC authenticates a message. Some tokens take no key that is shorter than the hash.
func (t *Token) HMAC(ctx context.Context, key SecretKey, hash crypto.Hash, message []byte) ([]byte, error) {
	how, ok := hashMechanisms[hash]
	if !ok {
		return nil, fmt.Errorf("%w: HMAC with %v", ErrUnsupported, hash)
	}
	return withKey(ctx, t, key, func(s *session, object pkcs11.ObjectHandle) ([]byte, error) {
		return s.signWith(mechanism(how.hmac), object, message)
	})
}

// Digest hashes a message.
func (t *Token) Digest(ctx context.Context, hash crypto.Hash, message []byte) ([]byte, error) {
	how, ok := hashMechanisms[hash]
	if !ok {
		return nil, fmt.Errorf("%w: %v", ErrUnsupported, hash)
	}
	return use(ctx, t, func(s *session) ([]byte, error) {
		if err := s.lib.DigestInit(s.handle, mechanism(how.digest)); err != nil {
			return nil, lacking("compute "+hash.String(), cryptoki.Failed("C_DigestInit", err))
		}
		digest, err := s.lib.Digest(s.handle, message)
		return digest, cryptoki.Failed("C_Digest", err)
	})
}

// Random returns a positive number of bytes from the token's generator.
func (t *Token) Random(ctx context.Context, n int) ([]byte, error) {
	return use(ctx, t, func(s *session) ([]byte, error) {
		random, err := s.lib.GenerateRandom(s.handle, n)
		if cryptoki.Is(err, pkcs11.CKR_RANDOM_NO_RNG) {
			return nil, fmt.Errorf("%w: it has no random number generator", ErrUnsupported)
		}
		return random, cryptoki.Failed("C_GenerateRandom", err)
	})
}

func withKey(ctx context.Context, t *Token, key SecretKey, work func(*session, pkcs11.ObjectHandle) ([]byte, error)) ([]byte, error) {
	return use(ctx, t, func(s *session) ([]byte, error) {
		object, err := key.object(s)
		if err != nil {
			return nil, err
		}
		return work(s, object)
	})
}
