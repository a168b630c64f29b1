package cryptoapi

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/des"
	"crypto/subtle"
	"slices"

	"github.com/keyplex/keyplex/accel/legacy"
	"github.com/keyplex/keyplex/protocol/codes"
	wire "github.com/keyplex/keyplex/protocol/cryptov1"
	"github.com/keyplex/keyplex/protocol/qc3"
)

// A blockRun takes the next whole blocks of a message, and may overwrite them.
type blockRun func(*call, []byte) ([]byte, error)

// block returns a block cipher in software.
func (c *call) block(s *wire.Symmetric, k *key) (cipher.Block, error) {
	value, err := c.valueOf(k)
	switch {
	case err != nil:
		return nil, err
	case s.Cipher == qc3.RC2:
		return legacy.NewRC2(value, int(s.EffectiveBits))
	case s.Cipher == qc3.AES && s.BlockLength == aes.BlockSize:
		return aes.NewCipher(value)
	case s.Cipher == qc3.AES:
		return legacy.NewRijndael(value, int(s.BlockLength))
	case len(value) == des.BlockSize:
		return des.NewCipher(value)
	}
	return des.NewTripleDESCipher(c.canonical(k.kind, value))
}

// chained runs CBC, or with no IV ECB.
func (c *call) chained(s *wire.Symmetric, k *key, at qc3.Provider, dir direction) (blockRun, error) {
	if at == qc3.Hardware {
		return c.chainedOnToken(s, k, dir)
	}
	block, err := c.block(s, k)
	if err != nil {
		return nil, err
	}
	one, newCBC := block.Encrypt, cipher.NewCBCEncrypter
	if dir == decrypt {
		one, newCBC = block.Decrypt, cipher.NewCBCDecrypter
	}
	if len(s.Iv) == 0 {
		return func(_ *call, blocks []byte) ([]byte, error) {
			for b := range slices.Chunk(blocks, block.BlockSize()) {
				one(b, b)
			}
			return blocks, nil
		}, nil
	}
	cbc := newCBC(block, s.Iv)
	return func(_ *call, blocks []byte) ([]byte, error) {
		cbc.CryptBlocks(blocks, blocks)
		return blocks, nil
	}, nil
}

// chainedOnToken carries the IV from call to call, and so holds no session between them.
func (c *call) chainedOnToken(s *wire.Symmetric, k *key, dir direction) (blockRun, error) {
	if s.BlockLength > aes.BlockSize {
		return nil, notOnToken("the token has no block of %d bytes", s.BlockLength)
	}
	key, err := c.forToken(k)
	iv, run := bytes.Clone(s.Iv), c.token.Encrypt
	if dir == decrypt {
		run = c.token.Decrypt
	}
	return func(c *call, blocks []byte) ([]byte, error) {
		if len(blocks) == 0 {
			return nil, nil
		}
		out, err := run(c.ctx, key, iv, blocks)
		if err != nil {
			return nil, err
		}
		if dir == encrypt {
			blocks = out
		}
		copy(iv, blocks[len(blocks)-len(iv):])
		return out, nil
	}, err
}

// inBlocks cuts pieces of any length into whole blocks, and sees to the padding.
func inBlocks(s *wire.Symmetric, dir direction, run blockRun) feeder {
	size, unpads := int(s.BlockLength), dir == decrypt && s.Pad != qc3.NoPad
	var pending []byte
	return func(c *call, p piece) ([]byte, error) {
		in := p.data
		if len(pending) > 0 {
			in = append(pending, in...)
		}
		if p.final && dir == encrypt {
			in = pad(s, in)
		}
		kept := len(in) % size
		switch {
		case p.final && (kept != 0 || unpads && len(in) == 0):
			return nil, dir.lengthCode().Because("the data is not whole blocks of %d bytes", size).Try("to encrypt, ask for padding; to decrypt, check that nothing is missing")
		case !p.final && unpads && kept == 0:
			kept = min(size, len(in)) // it may be the last
		}
		pending = bytes.Clone(in[len(in)-kept:])
		out, err := run(c, in[:len(in)-kept])
		if err == nil && p.final && unpads {
			return unpad(s, out)
		}
		return out, err
	}
}

func pad(s *wire.Symmetric, data []byte) []byte {
	if s.Pad == qc3.NoPad {
		return data
	}
	count := int(s.BlockLength) - len(data)%int(s.BlockLength)
	filler := byte(count)
	if s.Pad == qc3.PadCharacter {
		filler = byte(s.PadCharacter)
	}
	return slices.Concat(data, bytes.Repeat([]byte{filler}, count-1), []byte{byte(count)})
}

// unpad takes the same time wherever the padding is wrong.
func unpad(s *wire.Symmetric, data []byte) ([]byte, error) {
	size, last := int(s.BlockLength), data[len(data)-1]
	good := subtle.ConstantTimeLessOrEq(1, int(last)) & subtle.ConstantTimeLessOrEq(int(last), size)
	if s.Pad == qc3.PKCS5 {
		for i := 1; i <= size; i++ {
			good &= subtle.ConstantTimeLessOrEq(int(last)+1, i) | subtle.ConstantTimeByteEq(data[len(data)-i], last)
		}
	}
	if good == 0 {
		clear(data)
		return nil, errPadding()
	}
	return data[:len(data)-int(last)], nil
}

func errPadding() error {
	return codes.BadPadding.Because("the data does not decrypt to valid padding").Try("check the key, the mode and the pad option")
}
