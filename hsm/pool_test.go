package hsm

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/pkcs11"
	"go.uber.org/goleak"

	"github.com/keyplex/keyplex/hsm/internal/cryptoki"
)

// eventually waits for try to succeed. Its limit serves only to end a hang.
func eventually(t *testing.T, try func() error) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(time.Millisecond) {
		if err := try(); err == nil || time.Now().After(deadline) {
			ok(t, err)
			return
		}
	}
}

func TestTwoSessionsServe200Callers(t *testing.T) {
	eachToken(t, func(t *testing.T, cfg Config) {
		cfg.Sessions = 2
		f := newFixture(t, cfg)
		ok(t, serves(t.Context(), f.Token, f.data, f.dataValue))
		before := objects(t, f.Token, no)
		defer goleak.VerifyNone(t, goleak.IgnoreCurrent())

		// With both sessions held, the callers can only wait.
		var busy, holders, impatient, patient sync.WaitGroup
		release := make(chan struct{})
		busy.Add(2)
		for range 2 {
			holders.Go(func() {
				if err := f.do(t.Context(), func(*session) error { busy.Done(); <-release; return nil }); err != nil {
					t.Error(err)
				}
			})
		}
		busy.Wait()

		work := func(ctx context.Context) error {
			if _, err := f.GenerateDataKey(ctx, f.master); err != nil {
				return err
			}
			return serves(ctx, f.Token, f.data, f.dataValue)
		}
		waiting, cancelWaiting := context.WithCancel(t.Context())
		running, cancelRunning := context.WithCancel(t.Context())
		for i := range 200 {
			switch i % 4 {
			case 0:
				impatient.Go(func() {
					if err := work(waiting); !errors.Is(err, context.Canceled) {
						t.Errorf("a caller cancelled in the queue got %v", err)
					}
				})
			case 1:
				patient.Go(func() {
					if err := work(running); err != nil && !errors.Is(err, context.Canceled) {
						t.Errorf("a caller cancelled at any moment got %v", err)
					}
				})
			default:
				patient.Go(func() {
					if err := work(t.Context()); err != nil {
						t.Error(err)
					}
				})
			}
		}
		cancelWaiting()
		impatient.Wait()
		close(release)
		if _, err := f.GenerateDataKey(t.Context(), f.master); err != nil {
			t.Error(err)
		}
		cancelRunning()
		patient.Wait()
		holders.Wait()

		if len(f.idle) != 2 {
			t.Errorf("%d sessions came back, want 2", len(f.idle))
		}
		if after := objects(t, f.Token, no); after != before {
			t.Errorf("%d session objects, and %d before", after, before)
		}
	})
}

func TestPingDoesNotWaitForAStuckToken(t *testing.T) {
	token := open(t, oneToken(t))
	ok(t, token.module.Enter(t.Context(), cryptoki.Exclusive))
	defer token.module.Leave(cryptoki.Exclusive)
	ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	refused(t, token.Ping(ctx), ErrUnavailable)
}

func TestLostSessionsUnderLoad(t *testing.T) {
	disruptive(t)
	blows := map[string]func(*pkcs11.Ctx, *connection) error{
		"all closed": closeAllSessions,
		"logged out": func(lib *pkcs11.Ctx, c *connection) error { return lib.Logout(c.Sessions[0]) },
		"one closed": func(lib *pkcs11.Ctx, c *connection) error { return lib.CloseSession(c.Sessions[0]) },
	}
	eachToken(t, func(t *testing.T, cfg Config) {
		const workers = 4
		cfg.Sessions = 3
		f := newFixture(t, cfg)
		var pairs [workers]KeyPair
		for i := range workers {
			var err error
			pairs[i], err = f.GeneratePair(t.Context(), f.master, P256, 0)
			ok(t, err)
		}

		var rounds [workers]atomic.Int64
		var group sync.WaitGroup
		running, stop := context.WithCancel(t.Context())
		defer group.Wait()
		defer stop()
		for i := range workers {
			group.Go(func() {
				for ctx := t.Context(); running.Err() == nil; rounds[i].Add(1) {
					_, err := f.GenerateDataKey(ctx, f.master)
					if err := errors.Join(err, signs(ctx, f.Token, pairs[i]), serves(ctx, f.Token, f.data, f.dataValue)); err != nil {
						t.Errorf("worker %d: %v", i, err)
						stop()
					}
				}
			})
		}
		// It returns once every worker has made whole rounds on a new connection.
		recovers := func(struck *connection) {
			eventually(t, func() (err error) {
				sabotage(t, f.Token, func(_ *pkcs11.Ctx, c *connection) error {
					if c == struck && running.Err() == nil {
						err = errors.New("the connection has not been replaced")
					}
					return nil
				})
				return err
			})
			for i := range workers {
				goal := rounds[i].Load() + 3
				eventually(t, func() error {
					if rounds[i].Load() < goal && running.Err() == nil {
						return errors.New("a worker is stuck")
					}
					return nil
				})
			}
		}
		for range 3 {
			for name, blow := range blows {
				var struck *connection
				sabotage(t, f.Token, func(lib *pkcs11.Ctx, c *connection) error {
					struck = c
					return blow(lib, c)
				})
				if recovers(struck); t.Failed() {
					t.Fatalf("after sessions were %s", name)
				}
			}
		}
	})
}

// A restarted module numbers its objects from the start, so an old handle would
// name another key.
func TestHandlesDieWithTheModule(t *testing.T) {
	eachOwnToken(t, func(t *testing.T, cfg Config) {
		f := newFixture(t, cfg)
		ok(t, serves(t.Context(), f.Token, f.data, f.dataValue))
		sabotage(t, f.Token, func(*pkcs11.Ctx, *connection) error { return f.module.Restart() })
		other := newFixture(t, cfg)
		ok(t, serves(t.Context(), other.Token, other.data, other.dataValue))
		ok(t, serves(t.Context(), f.Token, f.data, f.dataValue))
		ok(t, serves(t.Context(), other.Token, other.data, other.dataValue))
	})
}

func TestSoftHSMIsRestartedBeforeItLeaksMuch(t *testing.T) {
	eachOwnToken(t, func(t *testing.T, cfg Config) {
		f := newFixture(t, cfg)
		newest := func() pkcs11.ObjectHandle {
			key, err := use(t.Context(), f.Token, func(s *session) (pkcs11.ObjectHandle, error) { return s.generateAES(dataKey) })
			ok(t, err)
			return key
		}
		for range 100 {
			newest()
		}
		f.conn.destroyed.Store(maxLeakedObjects - 1)
		if before, after := newest(), newest(); (after < before) == isNSS(f.Token) {
			t.Errorf("the handle %d is followed by %d", before, after)
		}
		ok(t, serves(t.Context(), f.Token, f.data, f.dataValue))
	})
}

func TestTokenVanishesAndReturns(t *testing.T) {
	for name, choose := range map[string]func(string) string{"its folder": filepath.Clean, "all folders": filepath.Dir} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, newSoftHSM(t))
			ok(t, f.PutSecret(t.Context(), "kept", hide(f.dataValue)))
			home, away := choose(softHSMFolder(t)), filepath.Join(t.TempDir(), "away")

			ok(t, os.Rename(home, away))
			// None of these may pass for a missing or a damaged key.
			refused(t, serves(t.Context(), f.Token, f.data, f.dataValue), ErrUnavailable)
			refused(t, f.Ping(t.Context()), ErrUnavailable)
			_, err := f.MasterKeys(t.Context())
			refused(t, err, ErrUnavailable)
			_, err = f.GetSecret(t.Context(), "kept")
			refused(t, err, ErrUnavailable)

			ok(t, os.Rename(away, home))
			eventually(t, func() error { return f.Ping(t.Context()) })
			ok(t, serves(t.Context(), f.Token, f.data, f.dataValue))
			kept, err := f.GetSecret(t.Context(), "kept")
			ok(t, err)
			same(t, "secret", kept.Reveal(), f.dataValue)
		})
	}
}

func TestEachCallNoticesAVanishedToken(t *testing.T) {
	for name, call := range map[string]func(*fixture) error{
		"Ping":             func(f *fixture) error { return f.Ping(t.Context()) },
		"MasterKeys":       func(f *fixture) error { _, err := f.MasterKeys(t.Context()); return err },
		"GetSecret":        func(f *fixture) error { _, err := f.GetSecret(t.Context(), "any"); return err },
		"PutSecret":        func(f *fixture) error { return f.PutSecret(t.Context(), "any", newPIN()) },
		"GenerateDataKey":  func(f *fixture) error { _, err := f.GenerateDataKey(t.Context(), f.master); return err },
		"DestroyMasterKey": func(f *fixture) error { return f.DestroyMasterKey(t.Context(), f.master) },
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, newSoftHSM(t))
			home, away := softHSMFolder(t), filepath.Join(t.TempDir(), "away")
			ok(t, os.Rename(home, away))
			refused(t, call(f), ErrUnavailable)
			ok(t, os.Rename(away, home))
			eventually(t, func() error { return serves(t.Context(), f.Token, f.data, f.dataValue) })
		})
	}
}

func TestNamesakeIsNotTakenForTheToken(t *testing.T) {
	cfg := newSoftHSM(t)
	token := open(t, cfg)
	ok(t, os.RemoveAll(softHSMFolder(t)))
	refused(t, token.Ping(t.Context()), ErrUnavailable)
	namesake := open(t, addSoftHSM(t, cfg.Label))
	time.Sleep(2 * minBackoff)
	err := token.Ping(t.Context())
	refused(t, err, ErrUnavailable)
	says(t, err, token.Info().Serial, namesake.Info().Serial)
}
