package hsm

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

// meanwhile repeats other, twice over, for as long as work takes.
func meanwhile(other func() string, work func()) {
	var others sync.WaitGroup
	defer others.Wait()
	done := make(chan struct{})
	defer close(done)
	for range 2 {
		others.Go(func() {
			for {
				select {
				case <-done:
					return
				default:
					other()
				}
			}
		})
	}
	work()
}

func TestListingTheTokenSpoilsNothingThatIsBeingStored(t *testing.T) {
	cfg := newSoftHSM(t)
	f, ctx, tool := newFixture(t, cfg), t.Context(), pkcs11Tool(t, cfg)
	list := func() string {
		out, _ := tool("--list-objects") // a failure shows in what it prints
		return string(out)
	}
	e := f.newExhibit(t, "A", P521)
	var identity []byte
	meanwhile(list, func() {
		// A spoiled object has no label, so it outlasts the rounds that follow.
		// Calls are repeated, since SoftHSM hides a token while another process logs in.
		for range 60 {
			eventually(t, func() error { return f.DestroyMasterKey(ctx, f.master) })
			eventually(t, func() error { _, err := f.LoadMasterKey(ctx, hide(f.masterValue)); return err })
			identity = random(100)
			eventually(t, func() error { return f.PutSecret(ctx, "identity", hide(identity)) })
			eventually(t, func() error { return f.Exhibit(ctx, nil) })
			eventually(t, func() error { return f.Exhibit(ctx, []Exhibit{e}) })
		}
	})
	eventually(t, func() error { return f.Ping(ctx) })

	hasSecret(t, f.Token, "identity", identity)
	out := list()
	for text, want := range map[string]int{string(masterKeyLabel): 1, "keyplex secret": 1, exhibitPrefix: 3, " label: ": 5} {
		if got := strings.Count(out, text); got != want {
			t.Errorf("%q is listed %d times, want %d", text, got, want)
		}
	}
}

func TestWhatACrashLeftHalfStoredIsDestroyed(t *testing.T) {
	cfg, ctx := newSoftHSM(t), t.Context()
	crashed, err := Open(ctx, cfg)
	ok(t, err)
	f := &fixture{Token: crashed}
	f.master, err = f.GenerateMasterKey(ctx)
	ok(t, err)
	ok(t, f.PutSecret(ctx, "identity", newPIN()))
	ok(t, f.Exhibit(ctx, []Exhibit{f.newExhibit(t, "A", P521)}))
	ok(t, f.Close())

	files := func() []string {
		paths, err := filepath.Glob(filepath.Join(softHSMFolder(t), "*-*.object"))
		ok(t, err)
		return paths
	}
	// CKA_TOKEN and the kind of its value, as SoftHSM writes them.
	attribute := "\x00\x00\x00\x00\x00\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00\x01"
	for _, path := range files() {
		whole, err := os.ReadFile(path)
		ok(t, err)
		ok(t, os.WriteFile(path, bytes.Replace(whole, []byte(attribute+"\xff"), []byte(attribute+"\x00"), 1), 0o600))
	}

	token := open(t, cfg)
	if n := objects(t, token, yes); n != 0 || !holds(t, token, f.master) {
		t.Fatalf("want every object half stored and the master key among them; %d are whole", n)
	}
	ok(t, token.Exhibit(ctx, nil))
	ok(t, token.DeleteSecret(ctx, "identity"))
	ok(t, token.DestroyMasterKey(ctx, f.master))
	if left := files(); len(left) != 0 {
		t.Errorf("%d objects are left", len(left))
	}
}
