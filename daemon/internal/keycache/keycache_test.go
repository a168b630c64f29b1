package keycache

import "testing"

type key struct{ wipes int }

func (k *key) Wipe() { k.wipes++ }

func TestAKeyIsWipedOnceAndOnlyWhenUnused(t *testing.T) {
	cache := New[int, *key](1)
	acquire := func(id int) (*key, func()) {
		k, release, err := cache.Acquire(id, func() (*key, error) { return new(key), nil })
		if err != nil {
			t.Fatal(err)
		}
		return k, release
	}
	expect := func(k *key, wipes int, when string) {
		t.Helper()
		if k.wipes != wipes {
			t.Errorf("%s, it is wiped %d times", when, k.wipes)
		}
	}
	first, releaseFirst := acquire(1)
	second, releaseSecond := acquire(2)
	expect(first, 0, "pushed out while in use")
	releaseFirst()
	expect(first, 1, "pushed out and released")

	releaseSecond()
	cache.WipeIdle()
	expect(second, 0, "lately used")
	cache.WipeIdle()
	expect(second, 1, "idle")
}
