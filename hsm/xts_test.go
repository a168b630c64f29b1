package hsm

import (
	"context"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/keyplex/keyplex/accel/xts"
)

// agreesWithAccelerator encrypts and decrypts one list of blocks on the token.
func agreesWithAccelerator(ctx context.Context, t reporter, f *fixture, seed [32]byte, sizes []int, inPlace bool) {
	source := rand.NewChaCha8(seed)
	fill := func(n int) []byte {
		b := make([]byte, n)
		_, _ = source.Read(b)
		return b
	}
	icv := ICV(fill(8))
	accelerator, err := xts.New(derived(f.dataValue, icv)[:64])
	ok(t, err)
	defer accelerator.Wipe()
	answers := make([]xts.Block, len(sizes))
	for i, n := range sizes {
		answers[i] = xts.Block{Dst: make([]byte, n), Src: fill(n), Tweak: [16]byte(fill(16))}
	}
	ok(t, accelerator.EncryptBlocks(answers))

	for _, crypt := range []func(context.Context, WrappedKey, ICV, []xts.Block) error{f.EncryptBlocks, f.DecryptBlocks} {
		const spare = "past the end"
		blocks := slices.Clone(answers)
		for i := range blocks {
			b := &blocks[i]
			b.Dst, b.Src = slices.Concat(b.Src, []byte(spare)), slices.Clone(b.Src)
			if inPlace {
				b.Src = b.Dst[:len(b.Src)]
			}
		}
		ok(t, crypt(ctx, f.data, icv, blocks))
		for i, a := range answers {
			same(t, "output", blocks[i].Dst, slices.Concat(a.Dst, []byte(spare)))
			if !inPlace {
				same(t, "input", blocks[i].Src, a.Src)
			}
			answers[i].Dst, answers[i].Src = a.Src, a.Dst
		}
	}
}

func TestXTSEqualsAccelerator(t *testing.T) {
	size := rapid.OneOf(
		rapid.IntRange(16, 80),
		rapid.Map(rapid.IntRange(1, 256), func(n int) int { return 16 * n }),
		rapid.IntRange(ECBCallBytes-40, ECBCallBytes+40),
		rapid.IntRange(16, 2*ECBCallBytes+40),
	)
	eachToken(t, func(t *testing.T, cfg Config) {
		f, ctx := newFixture(t, cfg), t.Context()
		rapid.Check(t, func(t *rapid.T) {
			agreesWithAccelerator(ctx, t, f, rapid.Make[[32]byte]().Draw(t, "seed"),
				rapid.SliceOfN(size, 0, 6).Draw(t, "sizes"), rapid.Bool().Draw(t, "in place"))
		})
	})
}

func TestXTSLongLists(t *testing.T) {
	var everyLength []int
	for n := 16; n <= 1040; n++ {
		everyLength = append(everyLength, n)
	}
	moreTweaksThanOneCall := slices.Repeat([]int{17, 31, 40}, ECBCallBytes/16/3+5)
	eachToken(t, func(t *testing.T, cfg Config) {
		f := newFixture(t, cfg)
		for _, inPlace := range []bool{false, true} {
			agreesWithAccelerator(t.Context(), t, f, [32]byte{1}, everyLength, inPlace)
			agreesWithAccelerator(t.Context(), t, f, [32]byte{2}, moreTweaksThanOneCall, inPlace)
		}
	})
}

func TestXTSRefusesBadBlocksBeforeWriting(t *testing.T) {
	f := newFixture(t, oneToken(t))
	huge := make([]byte, xts.MaxSize+1)
	for _, bad := range []xts.Block{
		{},
		{Dst: huge[:15], Src: huge[:15]},
		{Dst: huge, Src: huge},
		{Dst: huge[:31], Src: huge[64:96]},
		{Dst: huge[1:33], Src: huge[:32]},
		{Dst: huge[:32], Src: huge[31:63]},
	} {
		good := make([]byte, 32)
		says(t, f.EncryptBlocks(t.Context(), f.data, ICV{}, []xts.Block{{Dst: good, Src: good}, bad}), "block 1")
		same(t, "the sound block", good, make([]byte, 32))
	}
	ok(t, f.EncryptBlocks(t.Context(), f.data, ICV{}, []xts.Block{{Dst: huge[:32], Src: huge[32:64]}}))
}

func TestMeasureECB(t *testing.T) {
	token := open(t, oneToken(t))
	if rate, err := MeasureECB(t.Context(), token, 16, time.Millisecond); err != nil || rate <= 0 {
		t.Errorf("got %v, %v", rate, err)
	}
	_, err := MeasureECB(t.Context(), token, 17, time.Millisecond)
	says(t, err, "whole AES blocks")
}
