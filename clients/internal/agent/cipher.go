package agent

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"errors"
	"slices"

	"github.com/keyplex/keyplex/clients/internal/agent/ck"
	"github.com/keyplex/keyplex/clients/internal/agent/wire"
	"github.com/keyplex/keyplex/protocol/appkey"
)

const (
	nonceBytes = 12
	tagBytes   = 16
	// sealedOverhead is what an [appkey.Ciphertext] adds to its plaintext.
	sealedOverhead = 5 + nonceBytes + tagBytes
)

var errNotAuthentic = refuse(ck.EncryptedDataInvalid,
	"the ciphertext is altered, or was made with another key or other parameters")

func planOAEP(r wire.Begin, key *object) (operation, error) {
	hash, err := paddingHash(r.Mechanism)
	if err != nil {
		return operation{}, err
	}
	source, label := r.Mechanism.Numbers[2], r.Mechanism.Strings[0]
	if source != ck.DataSpecified && (source != 0 || len(label) > 0) {
		return operation{}, refuse(ck.MechanismParamInvalid, "the source of OAEP's label must be CKZ_DATA_SPECIFIED")
	}
	size := key.public.signatureBytes

	if r.Kind == wire.Decrypt {
		return operation{outputBytes: size, compute: func(ctx context.Context, ciphertext, _ []byte) ([]byte, error) {
			if len(ciphertext) != size {
				return nil, ck.EncryptedDataLenRange
			}
			return key.private.decrypt(ctx, hash, label, ciphertext)
		}}, nil
	}
	encrypt := func(_ context.Context, plaintext, _ []byte) ([]byte, error) {
		ciphertext, err := rsa.EncryptOAEP(
			hash.New(), rand.Reader, key.public.parsed.(*rsa.PublicKey), plaintext, label,
		)
		if errors.Is(err, rsa.ErrMessageTooLong) {
			return nil, ck.DataLenRange
		}
		return ciphertext, err
	}
	return operation{traits: wire.Exact, outputBytes: size, compute: encrypt}, nil
}

// A gcm is AES-GCM with one key. A repeated IV would give away the key's power to authenticate,
// so a program may choose the IV only to decrypt, or under a key of its own session.
type gcm struct {
	key            secretKey
	iv, associated []byte
}

func planGCM(r wire.Begin, key secretKey) (operation, error) {
	g := gcm{key: key, iv: r.Mechanism.Strings[0], associated: r.Mechanism.Strings[1]}
	_, isOwn := key.(sessionKey)
	switch {
	case r.Kind == wire.EncryptMessages:
		return operation{compute: g.sealMessage}, nil
	case r.Kind == wire.DecryptMessages:
		return operation{compute: g.openMessage}, nil
	case r.Mechanism.Numbers[0] != 8*tagBytes || len(g.iv) != 0 && len(g.iv) != nonceBytes:
		return operation{}, refuse(
			ck.MechanismParamInvalid,
			"AES-GCM takes a tag of 128 bits, and an IV of 12 bytes or none",
		)
	case r.Kind == wire.Decrypt:
		return operation{traits: wire.Grows, compute: g.decrypt}, nil
	case len(g.iv) == 0:
		return operation{traits: wire.Grows | wire.Exact, outputBytes: sealedOverhead, compute: g.encrypt}, nil
	case isOwn:
		return operation{traits: wire.Grows | wire.Exact, outputBytes: tagBytes, compute: g.encryptWithIV}, nil
	}
	return operation{}, refuse(ck.MechanismParamInvalid, "the cluster chooses each IV of its keys, so that none is "+
		"repeated; give an IV of length 0, or use C_EncryptMessage with CKG_GENERATE_RANDOM")
}

// encrypt returns a ciphertext that holds its IV and names its version.
func (g gcm) encrypt(ctx context.Context, plaintext, _ []byte) ([]byte, error) {
	sealed, err := g.key.seal(ctx, plaintext, g.associated)
	return sealed.Bytes(), err
}

func (g gcm) encryptWithIV(_ context.Context, plaintext, _ []byte) ([]byte, error) {
	return g.key.(sessionKey).aead().Seal(nil, g.iv, plaintext, g.associated), nil
}

func (g gcm) decrypt(ctx context.Context, ciphertext, _ []byte) ([]byte, error) {
	if len(g.iv) > 0 {
		return g.open(ctx, appkey.Ciphertext{Body: slices.Concat(g.iv, ciphertext)}, g.associated)
	}
	if len(ciphertext) < sealedOverhead {
		return nil, ck.EncryptedDataLenRange
	}
	sealed, err := appkey.ParseCiphertext(ciphertext)
	if err != nil {
		return nil, errNotAuthentic
	}
	return g.open(ctx, sealed, g.associated)
}

func (g gcm) open(ctx context.Context, sealed appkey.Ciphertext, associated []byte) ([]byte, error) {
	if len(sealed.Body) < nonceBytes+tagBytes {
		return nil, ck.EncryptedDataLenRange
	}
	return g.key.open(ctx, sealed, associated)
}

// sealMessage returns the IV, the ciphertext and the tag, which the library takes apart.
func (g gcm) sealMessage(ctx context.Context, plaintext, associated []byte) ([]byte, error) {
	sealed, err := g.key.seal(ctx, plaintext, associated)
	return sealed.Body, err
}

func (g gcm) openMessage(ctx context.Context, body, associated []byte) ([]byte, error) {
	plaintext, err := g.open(ctx, appkey.Ciphertext{Body: body}, associated)
	if errors.Is(err, ck.EncryptedDataInvalid) {
		return nil, refuse(ck.AEADDecryptFailed, "%v", err)
	}
	return plaintext, err
}
