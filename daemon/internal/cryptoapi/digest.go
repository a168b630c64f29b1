package cryptoapi

import (
	"bytes"
	"cmp"
	"crypto/des"
	"crypto/hmac"
	"hash"

	"github.com/keyplex/keyplex/protocol/codes"
	wire "github.com/keyplex/keyplex/protocol/cryptov1"
	"github.com/keyplex/keyplex/protocol/qc3"
)

func (c *call) beginHash(a algorithm, _ *wire.Key) (*operation, error) {
	h := hashes[a.GetHash()]
	switch {
	case h == 0:
		return nil, a.unsuited("a hash")
	case c.asked == qc3.Hardware:
		return c.hashingOnToken(func(c *call, message []byte) ([]byte, error) { return c.token.Digest(c.ctx, h, message) }), nil
	}
	return hashingInto(h.New(), qc3.Software, theDigest), nil
}

func (c *call) beginHMAC(a algorithm, description *wire.Key) (*operation, error) {
	h := hashes[a.GetHash()]
	if h == 0 {
		return nil, a.unsuited("a hash")
	}
	k, at, err := c.keyFor(description, qc3.ForMAC)
	if err != nil {
		return nil, err
	}
	if err := k.mustBe(qc3.KeyType(a.GetHash())); err != nil {
		return nil, err
	}
	if at == qc3.Hardware {
		key, err := c.forToken(k)
		return c.hashingOnToken(func(c *call, message []byte) ([]byte, error) { return c.token.HMAC(c.ctx, key, h, message) }), err
	}
	value, err := c.valueOf(k)
	if err != nil {
		return nil, err
	}
	return hashingInto(hmac.New(h.New, value), at, theDigest), nil
}

// hashingOnToken collects its input, since a token can keep the state of a hash
// only in a session, of which there are few.
func (c *call) hashingOnToken(work func(*call, []byte) ([]byte, error)) *operation {
	return c.collecting(qc3.Hardware, wire.MaxDataBytes, func() error { return notOnToken("the token hashes up to %d bytes", wire.MaxDataBytes) }, work)
}

// hashingInto makes an operation that ends by passing the digest as its data.
func hashingInto(h hash.Hash, at qc3.Provider, finish feeder) *operation {
	return &operation{at: at, feed: func(c *call, p piece) ([]byte, error) {
		h.Write(p.data)
		if !p.final {
			return nil, nil
		}
		p.data = h.Sum(nil)
		return finish(c, p)
	}}
}

func theDigest(_ *call, p piece) ([]byte, error) { return p.data, nil }

func (a algorithm) checkMAC() error {
	switch s := a.GetSymmetric(); {
	case s == nil:
		return a.unsuited("a block cipher")
	case s.Cipher == qc3.RC2, s.Cipher == qc3.RC4:
		return codes.BadCipher.Because("%s makes no MAC", qc3.Word(s.Cipher)).Try("use aes, or better an HMAC")
	case s.Mode != qc3.CBC:
		return codes.BadMode.Because("a MAC is not made in the mode %s", qc3.Word(s.Mode)).Try("use cbc")
	case s.Pad != qc3.NoPad:
		return codes.BadPadOption.Because("a MAC is always padded with zeros").Try("use no pad option")
	case s.PadCharacter != 0:
		return codes.BadPadCharacter.Because("a MAC is always padded with zeros").Try("give no pad character")
	}
	return nil
}

// beginMAC is CBC-MAC, over data that is padded with zeros to at least one block.
func (c *call) beginMAC(a algorithm, description *wire.Key) (*operation, error) {
	if err := a.checkMAC(); err != nil {
		return nil, err
	}
	k, at, err := c.keyFor(description, qc3.ForMAC)
	if err != nil {
		return nil, err
	}
	s := a.GetSymmetric()
	if err := cmp.Or(k.mustBe(qc3.KeyType(s.Cipher)), c.checkStrength(k.kind, 0)); err != nil {
		return nil, err
	}
	size := int(s.BlockLength)
	cbc := &wire.Symmetric{Cipher: s.Cipher, BlockLength: s.BlockLength, Iv: make([]byte, size)}
	copy(cbc.Iv, s.Iv)

	var finish []blockRun
	if s.Cipher == qc3.TripleDES {
		if k, finish, err = c.splitTripleDES(k, at); err != nil {
			return nil, err
		}
	}
	run, err := c.chained(cbc, k, at, encrypt)
	if err != nil {
		return nil, err
	}
	chain, fed := inBlocks(cbc, encrypt, run), 0
	var last []byte
	return &operation{at: at, feed: func(c *call, p piece) ([]byte, error) {
		if fed += len(p.data); p.final && (fed == 0 || fed%size != 0) {
			p.data = append(p.data, make([]byte, size-fed%size)...)
		}
		out, err := chain(c, p)
		if len(out) > 0 {
			last = bytes.Clone(out[len(out)-size:])
		}
		if err != nil || !p.final {
			return nil, err
		}
		for _, run := range finish {
			if last, err = run(c, last); err != nil {
				return nil, err
			}
		}
		return last[:cmp.Or(s.MacLength, s.BlockLength)], nil
	}}, nil
}

// splitTripleDES serves the MAC of ANSI X9.19, which chains under the first key
// alone, and takes only the last block through the other two.
func (c *call) splitTripleDES(k *key, at qc3.Provider) (first *key, finish []blockRun, err error) {
	if k.confined {
		return nil, nil, notOnToken("the token cannot use a third of key %s, as this MAC does", k.guard)
	}
	value, err := c.valueOf(k)
	if err != nil {
		return nil, nil, err
	}
	value = c.canonical(k.kind, value)
	third := func(i int) *key { return &key{kind: qc3.KeyDES, value: value[i*des.BlockSize:][:des.BlockSize]} }
	ecb := &wire.Symmetric{Cipher: qc3.DES, BlockLength: des.BlockSize}
	second, err2 := c.chained(ecb, third(1), at, decrypt)
	last, err3 := c.chained(ecb, third(2), at, encrypt)
	return third(0), []blockRun{second, last}, cmp.Or(err2, err3)
}
