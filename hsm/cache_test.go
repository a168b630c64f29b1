package hsm

import (
	"sync"
	"testing"

	"github.com/miekg/pkcs11"
	"pgregory.net/rapid"
)

func TestTenThousandKeysLeaveTheTokenFlat(t *testing.T) {
	f := newFixture(t, oneToken(t))
	stored, transient := objects(t, f.Token, yes), objects(t, f.Token, no)
	for range 10 {
		var group sync.WaitGroup
		for range 2 {
			group.Go(func() {
				for range 500 {
					value := random(32)
					k, err := f.ImportDataKey(t.Context(), f.master, hide(value))
					if err == nil {
						err = serves(t.Context(), f.Token, k, value)
					}
					if err != nil {
						t.Error(err)
						return
					}
				}
			})
		}
		group.Wait()
		if n := objects(t, f.Token, yes); n != stored {
			t.Fatalf("%d token objects, and %d at the start", n, stored)
		}
		if n := objects(t, f.Token, no) - transient; n != maxCachedKeys {
			t.Fatalf("%d session objects, want a full cache of %d", n, maxCachedKeys)
		}
	}
	ok(t, serves(t.Context(), f.Token, f.data, f.dataValue))
}

func TestHotPathNeverSearches(t *testing.T) {
	cfg, calls := spyOn(t, newSoftHSM(t))
	f := newFixture(t, cfg)
	searches, unwraps := calls("C_FindObjectsInit"), calls("C_UnwrapKey")
	for range 20 {
		ok(t, serves(t.Context(), f.Token, f.data, f.dataValue))
	}
	if n := calls("C_FindObjectsInit"); n != searches || n == 0 {
		t.Errorf("%d searches, of which loading the master key made %d", n, searches)
	}
	if n := calls("C_UnwrapKey") - unwraps; n != 1 {
		t.Errorf("one key was unwrapped %d times", n)
	}
}

func TestCacheDestroysEachKeyOnceAndNoneInUse(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c := newKeyCache()
		c.listed.Resize(3)
		alive := map[pkcs11.ObjectHandle]keyID{}
		var borrowed []*cachedKey
		var last pkcs11.ObjectHandle
		release := func(n int) {
			for _, object := range c.release(borrowed[:n]) {
				if _, found := alive[object]; !found {
					t.Fatalf("object %d is destroyed twice", object)
				}
				delete(alive, object)
			}
			borrowed = borrowed[n:]
		}
		ids := rapid.Custom(func(t *rapid.T) keyID {
			return keyID{master: Pattern{rapid.ByteMax(1).Draw(t, "master")}, icv: ICV{rapid.ByteMax(3).Draw(t, "icv")}}
		})
		t.Repeat(map[string]func(*rapid.T){
			"add": func(t *rapid.T) {
				last++
				alive[last] = ids.Draw(t, "id")
				borrowed = append(borrowed, c.add(alive[last], &cachedKey{object: last}))
			},
			"borrow": func(t *rapid.T) {
				id := ids.Draw(t, "id")
				if k := c.borrow(id); k != nil {
					if borrowed = append(borrowed, k); alive[k.object] != id {
						t.Fatalf("got the object of another key")
					}
				}
			},
			"release": func(t *rapid.T) { release(rapid.IntRange(0, len(borrowed)).Draw(t, "count")) },
			"forget":  func(t *rapid.T) { c.forget(ids.Draw(t, "id").master) },
			"": func(t *rapid.T) {
				for _, k := range borrowed {
					if _, found := alive[k.object]; !found {
						t.Fatalf("object %d was destroyed while in use", k.object)
					}
				}
			},
		})
		c.forget(Pattern{0})
		c.forget(Pattern{1})
		if release(len(borrowed)); len(alive) != 0 {
			t.Fatalf("%d objects are never destroyed", len(alive))
		}
	})
}
