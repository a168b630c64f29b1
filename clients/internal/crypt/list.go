package crypt

import (
	"bytes"
	"context"

	"github.com/keyplex/keyplex/accel/xts"
	"github.com/keyplex/keyplex/protocol/blocklist"
	"github.com/keyplex/keyplex/protocol/iggenc"
)

// Apply encrypts or decrypts a list that has been checked, however long it is.
func (c *Cipher) Apply(ctx context.Context, f iggenc.Function, l iggenc.List) error {
	do := c.Decrypt
	if f == iggenc.Encrypt {
		do = c.Encrypt
	}
	var part []xts.Block
	size := 0
	for i, in := range l.In {
		out, prefix := l.Target(i), l.Prefixes[i]
		if !prefix.Encrypted() {
			copy(out, in)
			continue
		}
		if len(part) == blocklist.MaxBlocks || size+len(in) > blocklist.MaxBytes {
			if err := do(ctx, part); err != nil {
				return err
			}
			part, size = part[:0], 0
		}
		if c.local == nil && &in[0] == &out[0] {
			in = bytes.Clone(in) // another node may need it again
		}
		part, size = append(part, xts.Block{Dst: out, Src: in, Tweak: c.Cell.ICV.Tweak(prefix)}), size+len(in)
	}
	if len(part) == 0 {
		return nil
	}
	return do(ctx, part)
}
