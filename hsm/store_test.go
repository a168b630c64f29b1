package hsm

import (
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"
)

// lister returns a function with which another process lists the token.
func lister(t *testing.T, cfg Config) func() string {
	tool := command(t, "pkcs11-tool").Path
	return func() string {
		cmd := exec.CommandContext(t.Context(), tool, "--module", cfg.Module, "--token-label", cfg.Label, "--login", "--pin", "env:PIN", "--list-objects")
		cmd.Env = append(os.Environ(), "PIN="+string(cfg.PIN.Reveal()))
		out, _ := cmd.CombinedOutput() // a failure shows in what it prints
		return string(out)
	}
}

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

// insist repeats a call, since SoftHSM hides a token while another process logs in to it.
func insist(t *testing.T, call func() error) {
	t.Helper()
	err := call()
	for deadline := time.Now().Add(time.Minute); err != nil && time.Now().Before(deadline); err = call() {
		time.Sleep(minBackoff)
	}
	ok(t, err)
}

func TestListingTheTokenSpoilsNothingThatIsBeingStored(t *testing.T) {
	cfg := newSoftHSM(t)
	f, ctx, list := newFixture(t, cfg), t.Context(), lister(t, cfg)
	e := f.newExhibit(t, "A", P521)
	var identity []byte
	meanwhile(list, func() {
		// A spoiled object has no label, so it outlasts the rounds that follow.
		for range 60 {
			insist(t, func() error { return f.DestroyMasterKey(ctx, f.master) })
			insist(t, func() error { _, err := f.LoadMasterKey(ctx, hide(f.masterValue)); return err })
			identity = random(100)
			insist(t, func() error { return f.PutSecret(ctx, "identity", hide(identity)) })
			insist(t, func() error { return f.Exhibit(ctx, nil) })
			insist(t, func() error { return f.Exhibit(ctx, []Exhibit{e}) })
		}
	})
	insist(t, func() error { return f.Ping(ctx) })

	hasSecret(t, f.Token, "identity", identity)
	out := list()
	for text, want := range map[string]int{string(masterKeyLabel): 1, "keyplex secret": 1, exhibitPrefix: 3, " label: ": 5} {
		if got := strings.Count(out, text); got != want {
			t.Errorf("%q is listed %d times, want %d", text, got, want)
		}
	}
}
