package xts

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"sync"
)

// portableKeys runs XTS on crypto/aes.
type portableKeys struct {
	data, tweak cipher.Block
}

// A workspace is the only memory that a cipher.Block is shown. What passes
// through an interface escapes, and callers' buffers should not, on any path.
type workspace struct {
	text, masks [32 * aesBlockSize]byte
}

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

// release returns w to the pool, with the bytes that were used zeroed.
func (w *workspace) release(used int) {
	clear(w.text[:used])
	clear(w.masks[:used])
	workspaces.Put(w)
}

func (k *portableKeys) init(dataKey, tweakKey *aesKey) (err error) {
	if k.data, err = aes.NewCipher(dataKey[:]); err != nil {
		return err
	}
	k.tweak, err = aes.NewCipher(tweakKey[:])
	return err
}

// encryptTweak turns a tweak into a first mask.
func (k *portableKeys) encryptTweak(m *mask) {
	w := workspaces.Get().(*workspace)
	defer w.release(aesBlockSize)
	text := w.text[:aesBlockSize]
	copy(text, m[:])
	k.tweak.Encrypt(text, text)
	*m = mask(text)
}

// cryptWhole processes whole AES blocks, and advances m past them.
func (k *portableKeys) cryptWhole(dir direction, dst, src []byte, m *mask) {
	w := workspaces.Get().(*workspace)
	defer w.release(min(len(src), len(w.text)))
	lo, hi := loadMask(m)
	for len(src) > 0 {
		n := min(len(src), len(w.text))
		for at := 0; at < n; at += aesBlockSize {
			storeMask((*mask)(w.masks[at:]), lo, hi)
			lo, hi = timesXPow(lo, hi, 1)
		}
		subtle.XORBytes(w.text[:], src[:n], w.masks[:])
		for at := 0; at < n; at += aesBlockSize {
			if text := w.text[at:]; dir == encrypt {
				k.data.Encrypt(text, text)
			} else {
				k.data.Decrypt(text, text)
			}
		}
		subtle.XORBytes(dst, w.text[:n], w.masks[:])
		dst, src = dst[n:], src[n:]
	}
	storeMask(m, lo, hi)
}
