package hsm

import (
	"context"
	"fmt"
	"slices"
	"unsafe"

	"github.com/miekg/pkcs11"

	"github.com/keyplex/keyplex/accel/xts"
	"github.com/keyplex/keyplex/hsm/internal/cryptoki"
)

// ECBCallBytes is the most that [Token.EncryptBlocks] gives the token at once.
const ECBCallBytes = 48 << 10

// EncryptBlocks is [xts.Cipher.EncryptBlocks] under a data set's key, which
// stays in the token. Where the token lacks XTS, as most do, it is built from
// AES-ECB calls that each serve many blocks. After an error the output is undefined.
func (t *Token) EncryptBlocks(ctx context.Context, k WrappedKey, icv ICV, blocks []xts.Block) error {
	return tokenCipher{t, k, icv}.crypt(ctx, encrypt, blocks)
}

// DecryptBlocks is the inverse of [Token.EncryptBlocks].
func (t *Token) DecryptBlocks(ctx context.Context, k WrappedKey, icv ICV, blocks []xts.Block) error {
	return tokenCipher{t, k, icv}.crypt(ctx, decrypt, blocks)
}

type tokenCipher struct {
	token *Token
	key   WrappedKey
	icv   ICV
}

func (c tokenCipher) crypt(ctx context.Context, dir direction, blocks []xts.Block) error {
	can := c.token.can
	if err := c.token.CanProtect(AES256); err != nil {
		return err
	}
	if err := checkBlocks(blocks); err != nil {
		return err
	}
	tooLong := func(b xts.Block) bool { return len(b.Src) > can.callBytes }
	if can.has(canNativeXTS) && !slices.ContainsFunc(blocks, tooLong) {
		return c.native(ctx, dir, blocks)
	}
	return c.composed(ctx, dir, blocks)
}

func checkBlocks(blocks []xts.Block) error {
	for i, b := range blocks {
		if len(b.Src) < xts.MinSize || len(b.Src) > xts.MaxSize || len(b.Dst) < len(b.Src) {
			return fmt.Errorf("block %d: XTS cannot turn %d bytes into %d", i, len(b.Src), len(b.Dst))
		}
		if overlapInPart(b.Dst[:len(b.Src)], b.Src) {
			return fmt.Errorf("block %d: its output overlaps a part of its input; use the same bytes, or others", i)
		}
	}
	return nil
}

// native uses CKM_AES_XTS, which takes a call for each block.
func (c tokenCipher) native(ctx context.Context, dir direction, blocks []xts.Block) error {
	for _, b := range blocks {
		in := slices.Clone(b.Src) // the job may outlive this call
		out, err := use(ctx, c.token, func(s *session) ([]byte, error) {
			key, err := s.derivedKey(c.key, c.icv, xtsKeyPart)
			if err != nil {
				return nil, err
			}
			return s.cryptBlocks(dir, []*pkcs11.Mechanism{pkcs11.NewMechanism(cryptoki.AESXTS, b.Tweak[:])}, key, in)
		})
		if err != nil {
			return err
		}
		copy(b.Dst, out)
	}
	return nil
}

// overlapInPart reports whether slices of one length share some bytes but not all.
func overlapInPart(a, b []byte) bool {
	x, y := uintptr(unsafe.Pointer(&a[0])), uintptr(unsafe.Pointer(&b[0]))
	return x != y && max(x, y)-min(x, y) < uintptr(len(a))
}
