package xts

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"sync"

	"github.com/keyplex/keyplex/accel/internal/cpupath"
)

// SelfTest checks the path in use against known answers, in both directions.
// It runs once, on first need, and then repeats its verdict. It also fails if
// KEYPLEX_CPU_OFF names a feature that does not exist.
func SelfTest() error { return selfTest() }

var selfTest = sync.OnceValue(func() error {
	if err := cpupath.Err(); err != nil {
		return fmt.Errorf("xts: %w", err)
	}
	return checkAnswers(activePath, knownAnswers)
})

// A knownAnswer is a series of data units of evenly rising size, and the
// SHA-256 of what OpenSSL encrypts them to.
type knownAnswer struct {
	name              string
	size, step, count int
	asList            bool
	digest            string
}

var knownAnswers = []knownAnswer{
	{
		name: "whole", size: 16, step: 16, count: 33,
		digest: "c265d75e37d82ff8db948747442177b68373a4c6ba03f9b440468fa39f227958",
	},
	{
		name: "stolen", size: 17, step: 37, count: 16,
		digest: "238e4b0a7d4a9c486f073cab31645102a165c89b5bfcf99277d33c896dee470f",
	},
	{
		name: "long", size: 140_003, count: 1,
		digest: "68ae93c8fcb30edd4de9c7b62cd73a6a4b6a98babd415c8c1ed06db47e462cdb",
	},
	{
		name: "list", size: 16, step: 11, count: 43, asList: true,
		digest: "360f6b919ab11f119b9e868eea2569c8970988355597b94b45ca718af0f7a25a",
	},
}

func checkAnswers(p path, answers []knownAnswer) error {
	c, err := newCipher(p, pattern(KeySize, 0))
	if err != nil {
		return err
	}
	defer c.Wipe()
	for _, a := range answers {
		if err := a.check(c); err != nil {
			return fmt.Errorf("xts: self test %q failed on the %s path: %w", a.name, p, err)
		}
	}
	return nil
}

func (a knownAnswer) check(c *Cipher) error {
	blocks := a.blocks()
	if err := a.run(c, encrypt, blocks); err != nil {
		return err
	}
	if digest(blocks) != a.digest {
		return errors.New("wrong ciphertext")
	}
	for i := range blocks {
		blocks[i].Src = blocks[i].Dst
	}
	if err := a.run(c, decrypt, blocks); err != nil {
		return err
	}
	for i, want := range a.blocks() {
		if !bytes.Equal(blocks[i].Dst, want.Src) {
			return errors.New("wrong plaintext")
		}
	}
	return nil
}

func (a knownAnswer) run(c *Cipher, dir direction, blocks []Block) error {
	if a.asList {
		return c.cryptBlocks(dir, blocks)
	}
	for _, b := range blocks {
		if err := c.crypt(dir, b.Dst, b.Src, &b.Tweak); err != nil {
			return err
		}
	}
	return nil
}

func (a knownAnswer) blocks() []Block {
	blocks := make([]Block, a.count)
	for i := range blocks {
		size := a.size + i*a.step
		blocks[i] = Block{Dst: make([]byte, size), Src: pattern(size, size), Tweak: [16]byte(pattern(16, i))}
	}
	return blocks
}

// pattern counts from start modulo a prime, so that it is out of step with
// every vector width.
func pattern(size, start int) []byte {
	b := make([]byte, size)
	for i := range b {
		b[i] = byte((start + i) % 251)
	}
	return b
}

func digest(blocks []Block) string {
	h := sha256.New()
	for _, b := range blocks {
		h.Write(b.Dst)
	}
	return hex.EncodeToString(h.Sum(nil))
}
