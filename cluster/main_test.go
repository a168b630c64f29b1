package cluster

import (
	"errors"
	"flag"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"
)

// TestMain fixes the seed of the property tests; -rapid.seed picks another.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1720"); err != nil {
		panic(err)
	}
	goleak.VerifyTestMain(m)
}

// simulate runs a test on a clock that moves only while every goroutine waits,
// so that a busy machine changes no timing. A leaked goroutine fails the test.
func simulate(t *testing.T, test func(*testing.T)) {
	t.Parallel()
	synctest.Test(t, test)
}

// A tester is what *rapid.T shares with testing.TB.
type tester interface {
	Helper()
	Fatalf(format string, args ...any)
}

func must(t tester, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

func wantError(t tester, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

func wantRefusal(t tester, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Fatalf("got error %v, want one that says %q", err, words)
	}
}

// wantValue takes an empty value to mean that key is absent.
func wantValue(t tester, r Reader, key, want string) {
	t.Helper()
	if got, ok := r.Get(key); got != want || ok != (want != "") {
		t.Fatalf("%q is %.40q (present: %t), want %.40q", key, got, ok, want)
	}
}

func eventually(t tester, what string, happened func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !happened(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func put(key, value string) func(*Tx) error {
	return func(tx *Tx) error {
		tx.Put(key, value)
		return nil
	}
}

func remove(key string) func(*Tx) error {
	return func(tx *Tx) error {
		tx.Delete(key)
		return nil
	}
}

func edited(t tester, v *View, edits ...func(*Tx) error) *View {
	t.Helper()
	for _, edit := range edits {
		var err error
		v, err = v.Edit(edit)
		must(t, err)
	}
	return v
}
