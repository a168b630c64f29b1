package p521

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"errors"
	"math/big"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/keyplex/keyplex/accel/p521/internal/edge"
)

// TestAgainstStandardLibrary compares deterministic signatures, which makes it a
// test of the nonces too.
func TestAgainstStandardLibrary(t *testing.T) {
	if activePath == portable {
		t.Skip("the portable path is the standard library")
	}
	rapid.Check(t, func(t *rapid.T) {
		d := edge.Below(t, new(big.Int).Sub(order, big.NewInt(1)))
		d.Add(d, big.NewInt(1))
		digest := rapid.SliceOfN(rapid.Byte(), 64, 64).Draw(t, "digest")
		want := mustSign(t, portable, deterministic, Signing{Key: mustPrivateKey(t, portable, d), Digest: digest})[0]
		for p := adx; p <= activePath; p++ {
			got := mustSign(t, p, deterministic, Signing{Key: mustPrivateKey(t, p, d), Digest: digest})[0]
			if got.Signature != want.Signature || got.Key.encoded != want.Key.encoded {
				t.Fatalf("the %s path differs", p)
			}
			if err := p.verifyOne(got); err != nil {
				t.Fatalf("the %s path: %v", p, err)
			}
		}
	})
}

func TestDigestLengths(t *testing.T) {
	standard, err := ecdsa.ParseRawPrivateKey(elliptic.P521(), encode(arbitrary(1)))
	if err != nil {
		t.Fatal(err)
	}
	digests := [][]byte{slices.Repeat([]byte{0xff}, 66), make([]byte, 64)} // above n, and 0
	for _, size := range []int{1, 20, 65, 66, 67, 128} {
		digests = append(digests, slices.Concat(digestOf(1), digestOf(2))[:size])
	}
	eachPath(t, func(t *testing.T, p path) {
		key := mustPrivateKey(t, p, arbitrary(1))
		for _, digest := range digests {
			item := mustSign(t, p, hedged, Signing{Key: key, Digest: digest})[0]
			if !ecdsa.VerifyASN1(&standard.PublicKey, digest, item.Signature.ASN1()) {
				t.Errorf("the standard library refuses the signature of %x", digest)
			}
			if err := p.verifyOne(item); err != nil {
				t.Errorf("digest %x: %v", digest, err)
			}
		}
	})
}

// mixedBatch returns items under four keys, of which two have tables.
func mixedBatch(t *testing.T, p path, count int) []Signing {
	var keys [4]*PrivateKey
	for i := range keys {
		if keys[i] = mustPrivateKey(t, p, arbitrary(i)); i%2 == 0 {
			keys[i].Public().Precompute()
		}
	}
	items := make([]Signing, count)
	for i := range items {
		items[i] = Signing{Key: keys[i%len(keys)], Digest: digestOf(i)}
	}
	return items
}

func TestBatchLengths(t *testing.T) {
	eachPath(t, func(t *testing.T, p path) {
		lengths := []int{0, 1, 3}
		if p != portable {
			lengths = append(lengths, 4, 5, 6, 8, 10, 13, 16, 21, 32, 33, 70)
		}
		items := mixedBatch(t, p, slices.Max(lengths))
		var alone []Verification
		for _, item := range items {
			alone = append(alone, mustSign(t, p, deterministic, item)...)
		}
		for _, n := range lengths {
			signed := mustSign(t, p, deterministic, items[:n]...)
			p.verifyVarTime(signed)
			for i, item := range signed {
				if item.Signature != alone[i].Signature || item.Err != nil {
					t.Fatalf("item %d of %d differs from the same alone, or fails: %v", i, n, item.Err)
				}
			}
		}
	})
}

// laneCount fills the lanes both with tables and without.
func laneCount(p path) int { return [...]int{portable: 2, adx: 4, ifma: 16}[p] }

func TestOneBadVerification(t *testing.T) {
	eachPath(t, func(t *testing.T, p path) {
		good := mustSign(t, p, hedged, mixedBatch(t, p, laneCount(p))...)
		infinite := corners()[slices.IndexFunc(corners(), func(c corner) bool { return c.name == "a sum of infinity" })]
		for _, fault := range []struct {
			spoil func(*Verification)
			want  error
		}{
			{func(v *Verification) { v.Digest = digestOf(99) }, errMismatch},
			{func(v *Verification) { *v = infinite.item(t, p) }, errMismatch},
			{func(v *Verification) { clear(v.Signature.s()[:]) }, errRange},
			{func(v *Verification) { v.Digest = nil }, errEmptyDigest},
			{func(v *Verification) { v.Key = nil }, errNoPublicKey},
			{func(v *Verification) { v.Key = new(PublicKey) }, errNoPublicKey},
		} {
			for bad := range good {
				items, want := slices.Clone(good), make([]error, len(good))
				fault.spoil(&items[bad])
				want[bad] = fault.want
				p.verifyVarTime(items)
				for i, item := range items {
					if !errors.Is(item.Err, want[i]) {
						t.Fatalf("with item %d bad, item %d gave %v, want %v", bad, i, item.Err, want[i])
					}
				}
			}
		}
	})
}

func TestOneBadSigning(t *testing.T) {
	eachPath(t, func(t *testing.T, p path) {
		good, wiped := mixedBatch(t, p, min(9, laneCount(p))), mustPrivateKey(t, p, arbitrary(9))
		mustSign(t, p, deterministic, good...)
		wiped.Wipe()
		for _, fault := range []Signing{
			{Key: wiped, Digest: digestOf(1), Err: errNoPrivateKey},
			{Key: new(PrivateKey), Digest: digestOf(1), Err: errNoPrivateKey},
			{Digest: digestOf(1), Err: errNoPrivateKey},
			{Key: good[0].Key, Err: errEmptyDigest},
		} {
			for bad := range good {
				want := slices.Clone(good)
				want[bad] = fault
				items := slices.Clone(want)
				for i := range items {
					items[i].Signature, items[i].Err = Signature{1}, errMismatch // left from an earlier use
				}
				p.sign(items, deterministic)
				for i, item := range items {
					if item.Signature != want[i].Signature || !errors.Is(item.Err, want[i].Err) {
						t.Fatalf("with item %d bad, item %d is wrong: %v", bad, i, item.Err)
					}
				}
			}
		}
	})
}

func TestNoncesAreHedged(t *testing.T) {
	eachPath(t, func(t *testing.T, p path) {
		same := slices.Repeat([]Signing{{Key: mustPrivateKey(t, p, arbitrary(1)), Digest: digestOf(1)}}, laneCount(p))
		seen := map[Signature]bool{}
		for _, item := range append(mustSign(t, p, hedged, same...), mustSign(t, p, hedged, same...)...) {
			seen[item.Signature] = true
		}
		if len(seen) != 2*len(same) {
			t.Errorf("%d signatures differ, want %d", len(seen), 2*len(same))
		}
	})
}
