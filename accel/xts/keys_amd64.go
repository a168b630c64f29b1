//go:build !purego

package xts

import (
	"unsafe"

	"github.com/keyplex/keyplex/accel/secret"
)

//go:generate go run -C ../_asm ./xts -pkg xts -out ../xts/kernels_amd64.s -stubs ../xts/kernels_amd64.go

type roundKeys = [15][aesBlockSize]byte

type schedule struct {
	data  [2]roundKeys // by direction
	tweak roundKeys
}

// keys is an expanded key, for one path. Kernels are chosen by switch because
// arguments to a function value would escape to the heap.
type keys struct {
	path     path
	portable portableKeys
	schedule *schedule // points into locked
	locked   *secret.Bytes
}

func newKeys(p path, dataKey, tweakKey *aesKey) (*keys, error) {
	k := &keys{path: p}
	if p == portable {
		return k, k.portable.init(dataKey, tweakKey)
	}
	k.locked = secret.New(int(unsafe.Sizeof(schedule{})))
	k.schedule = (*schedule)(unsafe.Pointer(&k.locked.Reveal()[0]))
	expandKey(&k.schedule.tweak, tweakKey)
	expandKey(&k.schedule.data[encrypt], dataKey)
	invertKey(&k.schedule.data[decrypt], &k.schedule.data[encrypt])
	return k, nil
}

func (k *keys) wipe() { k.locked.Wipe() }

// encryptTweak turns a tweak into a first mask.
func (k *keys) encryptTweak(m *mask) {
	if k.path == portable {
		k.portable.encryptTweak(m)
		return
	}
	encryptTweak(&k.schedule.tweak, m)
}

// cryptWhole processes whole AES blocks, and advances m past them.
func (k *keys) cryptWhole(dir direction, dst, src []byte, m *mask) {
	if k.path == portable {
		k.portable.cryptWhole(dir, dst, src, m)
		return
	}
	rk, out, in := &k.schedule.data[dir], &dst[0], &src[0]
	switch {
	case k.path == vaes512 && dir == encrypt:
		encryptVAES512(rk, out, in, len(src), m)
	case k.path == vaes512:
		decryptVAES512(rk, out, in, len(src), m)
	case k.path == vaes256 && dir == encrypt:
		encryptVAES256(rk, out, in, len(src), m)
	case k.path == vaes256:
		decryptVAES256(rk, out, in, len(src), m)
	case dir == encrypt:
		encryptAESNI(rk, out, in, len(src), m)
	default:
		decryptAESNI(rk, out, in, len(src), m)
	}
}

// encryptTweaks turns a tweak for each of the path's lanes into a first mask.
func (k *keys) encryptTweaks(masks *[maxLanes]mask) {
	switch rk := &k.schedule.tweak; k.path {
	case vaes512:
		encryptTweaksVAES512(rk, masks)
	case vaes256:
		encryptTweaksVAES256(rk, masks)
	default:
		encryptTweaksAESNI(rk, masks)
	}
}

// cryptLanes processes the path's lanes, none of which is longer than longest.
func (k *keys) cryptLanes(dir direction, lanes *[maxLanes]lane, masks *[maxLanes]mask, longest int) {
	switch rk := &k.schedule.data[dir]; {
	case k.path == vaes512 && dir == encrypt:
		encryptLanesVAES512(rk, lanes, masks, longest)
	case k.path == vaes512:
		decryptLanesVAES512(rk, lanes, masks, longest)
	case k.path == vaes256 && dir == encrypt:
		encryptLanesVAES256(rk, lanes, masks, longest)
	case k.path == vaes256:
		decryptLanesVAES256(rk, lanes, masks, longest)
	case dir == encrypt:
		encryptLanesAESNI(rk, lanes, masks, longest)
	default:
		decryptLanesAESNI(rk, lanes, masks, longest)
	}
}
