//go:build !purego

package xts

import (
	"iter"
	"math/bits"
)

const (
	maxLanes = 32

	// laneShare decides which blocks take a lane: in a batch of n, those of up
	// to n times laneShare bytes. A batch costs a pass for every 16 bytes of its
	// longest lane, and a block by itself costs about one pass. Lanes must
	// stay shorter than maxAdvance AES blocks.
	laneShare = 12

	// minBatch is the fewest blocks that repay the setting up of a batch.
	minBatch = 3
)

var laneCounts = [...]int{aesni: 8, vaes256: 16, vaes512: maxLanes}

// A lane is a run of whole AES blocks. One of size zero is idle.
type lane = struct {
	dst, src *byte
	size     int
}

// A laneSet has a bit for each lane of a batch.
type laneSet uint32

func (s laneSet) all() iter.Seq[int] {
	return func(yield func(int) bool) {
		for rest := uint32(s); rest != 0; rest &= rest - 1 {
			if !yield(bits.TrailingZeros32(rest)) {
				return
			}
		}
	}
}

func (k *keys) cryptList(dir direction, blocks []Block) {
	for k.path != portable && len(blocks) >= minBatch {
		n := min(len(blocks), laneCounts[k.path])
		k.cryptBatch(dir, blocks[:n])
		blocks = blocks[n:]
	}
	k.cryptEach(dir, blocks)
}

// cryptBatch processes at most one block for each lane. All share the
// encryption of their tweaks, and the short ones then run side by side.
func (k *keys) cryptBatch(dir direction, blocks []Block) {
	var (
		lanes        [maxLanes]lane
		masks        [maxLanes]mask
		long, stolen laneSet
		longest      int
	)
	for i := range blocks {
		b := &blocks[i]
		masks[i] = b.Tweak
		if len(b.Src) > len(blocks)*laneShare {
			long |= 1 << i
			continue
		}
		body := bodySize(len(b.Src))
		if body != len(b.Src) {
			stolen |= 1 << i
		}
		lanes[i] = lane{&b.Dst[0], &b.Src[0], body}
		longest = max(longest, body)
	}

	k.encryptTweaks(&masks)
	if longest > 0 {
		k.cryptLanes(dir, &lanes, &masks, longest)
	}
	if stolen != 0 {
		k.stealInLanes(dir, blocks, &masks, stolen)
	}
	for i := range long.all() {
		k.cryptUnit(dir, blocks[i].Dst, blocks[i].Src, &masks[i])
	}
}

// stealInLanes finishes the stolen blocks of a batch, whose bodies are done, as
// cryptUnit does for one. masks holds their first masks.
func (k *keys) stealInLanes(dir direction, blocks []Block, masks *[maxLanes]mask, stolen laneSet) {
	var (
		lanes         [maxLanes]lane
		before, after [maxLanes]mask
	)
	first, second := dir.stealingOrder()
	for i := range stolen.all() {
		b := &blocks[i]
		body := bodySize(len(b.Src))
		lanes[i] = lane{&b.Dst[body], &b.Src[body], aesBlockSize}
		advance(&before[i], &masks[i], uint(body)/aesBlockSize+first)
		advance(&after[i], &masks[i], uint(body)/aesBlockSize+second)
	}
	k.cryptLanes(dir, &lanes, &before, aesBlockSize)
	for i := range stolen.all() {
		b := &blocks[i]
		body := bodySize(len(b.Src))
		steal(b.Dst[body:], b.Src[body:])
		lanes[i].src = lanes[i].dst
	}
	k.cryptLanes(dir, &lanes, &after, aesBlockSize)
}
