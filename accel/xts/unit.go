package xts

const (
	aesBlockSize = 16

	// maxCallSize bounds one call of a kernel, which Go cannot preempt.
	maxCallSize = 128 << 10
)

type aesKey = [KeySize / 2]byte

type direction int

const (
	encrypt direction = iota
	decrypt
)

// cryptUnit processes a data unit whose first mask is m, and overwrites m.
func (k *keys) cryptUnit(dir direction, dst, src []byte, m *mask) {
	body := bodySize(len(src))
	for at := 0; at < body; at += maxCallSize {
		end := min(at+maxCallSize, body)
		k.cryptWhole(dir, dst[at:end], src[at:end], m)
	}
	if body == len(src) {
		return
	}
	dst, src = dst[body:], src[body:]
	var before, after mask
	first, second := dir.stealingOrder()
	advance(&before, m, first)
	advance(&after, m, second)
	k.cryptWhole(dir, dst[:aesBlockSize], src[:aesBlockSize], &before)
	steal(dst, src)
	k.cryptWhole(dir, dst[:aesBlockSize], dst[:aesBlockSize], &after)
}

// cryptEach processes a list one block after another.
func (k *keys) cryptEach(dir direction, blocks []Block) {
	for i := range blocks {
		b := &blocks[i]
		m := b.Tweak
		k.encryptTweak(&m)
		k.cryptUnit(dir, b.Dst, b.Src, &m)
	}
}

// bodySize returns how much of a data unit ciphertext stealing leaves alone:
// all of it, or all but a partial AES block and the whole one before it.
func bodySize(size int) int {
	if partial := size & (aesBlockSize - 1); partial != 0 {
		return size - partial - aesBlockSize
	}
	return size
}

// stealingOrder returns the masks, counted from the end of the body, for the
// two trips that the last whole AES block makes through the cipher. Their order
// is all that tells IEEE 1619, 5.3.2 from 5.4.2.
func (dir direction) stealingOrder() (first, second uint) {
	if dir == encrypt {
		return 0, 1
	}
	return 1, 0
}

// steal comes between those trips. dst and src start at the last whole AES
// block. The front of that block's output becomes the partial output, and the
// partial input takes its place.
func steal(dst, src []byte) {
	in := src[aesBlockSize:]
	front, out := dst[:len(in)], dst[aesBlockSize:][:len(in)]
	for i, b := range in {
		front[i], out[i] = b, front[i]
	}
}
