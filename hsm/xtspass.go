package hsm

import (
	"context"
	"crypto/aes"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"slices"
	"sync"

	"github.com/miekg/pkcs11"

	"github.com/keyplex/keyplex/accel/xts"
	"github.com/keyplex/keyplex/hsm/internal/cryptoki"
)

// A mask is T in IEEE 1619, 5.3.1: a little-endian element of GF(2¹²⁸).
type mask struct{ lo, hi uint64 }

func maskAt(b []byte) mask {
	return mask{binary.LittleEndian.Uint64(b), binary.LittleEndian.Uint64(b[8:])}
}

func (m mask) next() mask {
	return mask{m.lo<<1 ^ uint64(int64(m.hi)>>63)&0x87, m.hi<<1 | m.lo>>63}
}

// fill writes m and the masks after it, and returns the one that comes next.
func (m mask) fill(masks []byte) mask {
	for i := 0; i+aes.BlockSize <= len(masks); i += aes.BlockSize {
		block := (*[aes.BlockSize]byte)(masks[i : i+aes.BlockSize])
		binary.LittleEndian.PutUint64(block[:8], m.lo)
		binary.LittleEndian.PutUint64(block[8:], m.hi)
		m = m.next()
	}
	return m
}

// A run is whole AES blocks under consecutive masks.
type run struct {
	dst, src []byte
	mask     mask
}

// A pass builds XTS from the token's AES-ECB, for one list of blocks. All its steps
// are taken on one goroutine, since handing work to another costs as much as a call of the token's.
type pass struct {
	tokenCipher
	dir direction

	// What the token is given in one call, and its answer.
	text, masks, answer [ECBCallBytes]byte
	size                int
	dsts                [][]byte // where the answer goes

	// A pass may outlive its caller, so it touches the caller's bytes only within [pass.touch].
	mu        sync.Mutex
	abandoned bool
}

var passes = sync.Pool{New: func() any { return new(pass) }}

// composed is XTS for a token that has only ECB.
func (c tokenCipher) composed(ctx context.Context, dir direction, blocks []xts.Block) error {
	p := passes.Get().(*pass)
	p.tokenCipher, p.dir, p.size = c, dir, 0
	list := slices.Clone(blocks)
	err := c.token.watch.await(ctx, func(ctx context.Context) error { return p.cryptList(ctx, list) })
	if errors.Is(err, errLeftRunning) {
		p.touch(func() { p.abandoned = true })
		return err
	}
	p.tokenCipher, p.dsts = tokenCipher{}, slices.Delete(p.dsts, 0, len(p.dsts))
	passes.Put(p)
	return err
}

// touch runs a step that reads or writes the caller's bytes, unless the caller has left.
func (p *pass) touch(step func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.abandoned {
		step()
	}
}

func (p *pass) cryptList(ctx context.Context, blocks []xts.Block) error {
	bodies, err := p.bodies(ctx, blocks)
	if err != nil {
		return err
	}
	if err := p.cryptRuns(ctx, bodies); err != nil {
		return err
	}

	// Ciphertext stealing takes the last whole AES block through the cipher
	// twice, and decryption takes the two masks in the other order.
	var tails, again []run
	for i, b := range blocks {
		body := len(bodies[i].src)
		if body == len(b.Src) {
			continue
		}
		first, second := bodies[i].mask, bodies[i].mask.next()
		if p.dir == decrypt {
			first, second = second, first
		}
		dst, src := b.Dst[body:len(b.Src)], b.Src[body:]
		tails = append(tails, run{dst, src[:aes.BlockSize:len(src)], first})
		again = append(again, run{dst, dst[:aes.BlockSize], second})
	}
	if err := p.cryptRuns(ctx, tails); err != nil {
		return err
	}
	p.touch(func() { steal(tails) })
	return p.cryptRuns(ctx, again)
}

// steal swaps the partial block that follows each tail with the start of the tail's result.
func steal(tails []run) {
	for _, t := range tails {
		for i, b := range t.src[aes.BlockSize:cap(t.src)] {
			t.dst[i], t.dst[aes.BlockSize+i] = b, t.dst[i]
		}
	}
}

// bodies returns the part of each block that stealing leaves alone, with its first mask.
func (p *pass) bodies(ctx context.Context, blocks []xts.Block) ([]run, error) {
	runs := make([]run, 0, len(blocks))
	for some := range slices.Chunk(blocks, p.token.can.callBytes/aes.BlockSize) {
		tweaks := p.text[:0]
		for _, b := range some {
			tweaks = append(tweaks, b.Tweak[:]...)
		}
		err := p.withKey(ctx, xtsTweakPart, func(s *session, key pkcs11.ObjectHandle) error {
			return s.ecbInto(p.answer[:], encrypt, key, tweaks)
		})
		if err != nil {
			return nil, err
		}
		for i, b := range some {
			n := len(b.Src)
			if partial := n % aes.BlockSize; partial != 0 {
				n -= partial + aes.BlockSize
			}
			runs = append(runs, run{b.Dst, b.Src[:n], maskAt(p.answer[i*aes.BlockSize:])})
		}
	}
	return runs, nil
}

// withKey runs a job with one of the data set's two keys. After a reconnection the job is run again.
func (p *pass) withKey(ctx context.Context, part derivedPart, work func(*session, pkcs11.ObjectHandle) error) error {
	return p.token.run(ctx, cryptoki.Shared, func(s *session) error {
		key, err := s.derivedKey(p.key, p.icv, part)
		if err != nil {
			return err
		}
		return work(s, key)
	})
}

// cryptRuns processes the runs, and advances each one's mask past it.
func (p *pass) cryptRuns(ctx context.Context, runs []run) error {
	if len(runs) == 0 {
		return nil
	}
	left := cursor{runs: runs}
	// If the job is run again, it goes on with the call that failed, whose text is still loaded.
	return p.withKey(ctx, xtsDataPart, func(s *session, key pkcs11.ObjectHandle) error {
		for {
			p.touch(func() { p.load(&left) })
			if err := ctx.Err(); err != nil || p.size == 0 {
				return err
			}
			if err := s.ecbInto(p.answer[:], p.dir, key, p.text[:p.size]); err != nil {
				return err
			}
			p.touch(p.unload)
		}
	})
}

// A cursor is the runs that are left, and how many bytes of the first are done.
type cursor struct {
	runs []run
	done int
}

// load masks as much of what is left as fits into the text.
func (p *pass) load(left *cursor) {
	for limit := p.token.can.callBytes; len(left.runs) > 0 && p.size < limit; {
		r := &left.runs[0]
		n := min(len(r.src)-left.done, limit-p.size)
		masks := p.masks[p.size : p.size+n]
		r.mask = r.mask.fill(masks)
		subtle.XORBytes(p.text[p.size:], r.src[left.done:], masks)
		p.dsts = append(p.dsts, r.dst[left.done:left.done+n])
		p.size += n
		left.done += n
		if left.done == len(r.src) {
			*left = cursor{runs: left.runs[1:]}
		}
	}
}

// unload unmasks the answer into the runs.
func (p *pass) unload() {
	at := 0
	for _, dst := range p.dsts {
		at += subtle.XORBytes(dst, p.answer[at:at+len(dst)], p.masks[at:])
	}
	p.size, p.dsts = 0, slices.Delete(p.dsts, 0, len(p.dsts))
}
