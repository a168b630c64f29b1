package cryptoapi

import (
	"cmp"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rc4"
	"errors"

	"github.com/keyplex/keyplex/accel/legacy"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/protocol/codes"
	wire "github.com/keyplex/keyplex/protocol/cryptov1"
	"github.com/keyplex/keyplex/protocol/qc3"
)

type direction bool

const (
	encrypt direction = false
	decrypt direction = true
)

// lengthCode is the code for input of the wrong length.
func (d direction) lengthCode() codes.Code {
	if d == decrypt {
		return codes.BadInputLength
	}
	return codes.BadClearLength
}

func (c *call) beginCipher(a algorithm, description *wire.Key, dir direction) (*operation, error) {
	if err := a.checkCipher(); err != nil {
		return nil, err
	}
	if a.more && a.GetAsymmetric() != nil {
		return nil, codes.OneCallOnly.Because("RSA takes one block, in one call").Try("make the call the final one")
	}
	k, at, err := c.keyFor(description, qc3.ForData)
	if err != nil {
		return nil, err
	}
	return c.cipher(a, k, at, dir)
}

// checkCipher lets a context, which may serve other calls too, have fields to spare.
func (a algorithm) checkCipher() error {
	s, rsa := a.GetSymmetric(), a.GetAsymmetric()
	switch {
	case s == nil && rsa == nil:
		return a.unsuited("a cipher")
	case rsa != nil:
		return checkRSACipher(rsa, a.context != nil)
	case s.MacLength != 0 && a.context == nil:
		return codes.BadMACLength.Because("a MAC length is given for a cipher").Try("leave it out")
	}
	return checkIV(s)
}

// cipher begins an operation whose algorithm has passed checkCipher.
func (c *call) cipher(a algorithm, k *key, at qc3.Provider, dir direction) (*operation, error) {
	s := a.GetSymmetric()
	if s == nil {
		return c.rsaCipher(a.GetAsymmetric(), k, at, dir)
	}
	// IBM numbers a cipher and its keys alike.
	if err := cmp.Or(k.mustBe(qc3.KeyType(s.Cipher)), c.checkStrength(k.kind, 0)); err != nil {
		return nil, err
	}
	switch {
	case s.Mode == qc3.GCM:
		x := a.context
		if x != nil && dir == encrypt && x.nonceUsed {
			return nil, codes.BadIV.Because("this context's IV has encrypted a message already").Try("create a context with a new IV for each message")
		}
		op, err := c.gcm(s, k, at, dir)
		if x != nil && dir == encrypt && err == nil {
			x.nonceUsed = true
		}
		return op, err
	case s.Mode == qc3.ECB, s.Mode == qc3.CBC:
		run, err := c.chained(s, k, at, dir)
		return &operation{at: at, feed: inBlocks(s, dir, run)}, err
	case at == qc3.Hardware:
		return nil, notOnToken("the token does not run %s in the mode %s", qc3.Word(s.Cipher), qc3.Word(s.Mode))
	}
	feed, err := c.stream(s, k, dir)
	return &operation{at: at, feed: feed}, err
}

// stream runs RC4 and the feedback modes.
func (c *call) stream(s *wire.Symmetric, k *key, dir direction) (feeder, error) {
	if s.Cipher == qc3.RC4 {
		stream, err := rc4.NewCipher(k.value)
		return func(_ *call, p piece) ([]byte, error) {
			stream.XORKeyStream(p.data, p.data)
			return p.data, nil
		}, err
	}
	block, err := c.block(s, k)
	if err != nil {
		return nil, err
	}
	if segmentBits, narrow := map[qc3.Mode]int{qc3.CFB1: 1, qc3.CFB8: 8}[s.Mode]; narrow {
		cfb := legacy.NewCFB(block, s.Iv, segmentBits, dir == decrypt)
		return func(_ *call, p piece) ([]byte, error) {
			cfb.Crypt(p.data, cmp.Or(p.bits, 8*len(p.data)))
			return p.data, nil
		}, nil
	}
	stream := feedback(s.Mode, dir)(block, s.Iv)
	return inBlocks(s, dir, func(_ *call, blocks []byte) ([]byte, error) {
		stream.XORKeyStream(blocks, blocks)
		return blocks, nil
	}), nil
}

//nolint:staticcheck // deprecated as unauthenticated, which old data is
func feedback(mode qc3.Mode, dir direction) func(cipher.Block, []byte) cipher.Stream {
	switch {
	case mode == qc3.OFB:
		return cipher.NewOFB
	case dir == decrypt:
		return cipher.NewCFBDecrypter
	}
	return cipher.NewCFBEncrypter
}

// gcm gives nothing before the final call, so that no clear data leaves before
// its tag has been checked.
func (c *call) gcm(s *wire.Symmetric, k *key, at qc3.Provider, dir direction) (*operation, error) {
	most := wire.MaxDataBytes
	if dir == decrypt {
		most += tagBytes
	}
	tooLong := func() error {
		return dir.lengthCode().Because("a GCM message has up to %d bytes", wire.MaxDataBytes).Try("use a stream of them: keyplex crypto without --mode, or the SDK's EncryptStream")
	}
	if at == qc3.Hardware {
		key, err := c.forToken(k)
		return c.collecting(at, most, tooLong, func(c *call, in []byte) ([]byte, error) {
			if dir == encrypt {
				return c.token.Seal(c.ctx, key, s.Iv, in, s.AssociatedData)
			}
			out, err := c.token.Open(c.ctx, key, s.Iv, in, s.AssociatedData)
			if errors.Is(err, hsm.ErrNotAuthentic) {
				return nil, errNotAuthentic()
			}
			return out, err
		}), err
	}

	value, err := c.valueOf(k)
	if err != nil {
		return nil, err
	}
	block, err := aes.NewCipher(value)
	if err != nil {
		return nil, err
	}
	aead, err := cipher.NewGCM(block)
	return c.collecting(at, most, tooLong, func(_ *call, in []byte) ([]byte, error) {
		if dir == encrypt {
			return aead.Seal(in[:0], s.Iv, in, s.AssociatedData), nil
		}
		out, err := aead.Open(in[:0], s.Iv, in, s.AssociatedData)
		if err != nil {
			return nil, errNotAuthentic()
		}
		return out, nil
	}), err
}

func errNotAuthentic() error {
	return codes.BadPadding.Because("the data is not authentic: it was altered or cut, or has another key, IV or associated data").Try("check those, or take another copy")
}
