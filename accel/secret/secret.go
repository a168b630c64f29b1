// Package secret holds keys and PINs in memory that stays out of swap, can be
// wiped, and prints as nothing.
//
// Locking is best effort: past the process's limit on locked memory a secret
// lives in ordinary pages. [CanLock] tells a program whether to warn.
package secret

import (
	"fmt"
	"io"
	"log/slog"
	"os"
	"runtime"
	"slices"
	"unsafe"
)

const redacted = "[secret]"

// Bytes is a secret of fixed length, aligned to a page. Its zero value is
// empty. One that is dropped without [Bytes.Wipe] is wiped when collected.
type Bytes struct {
	// Behind a pointer, so that fmt prints an address even where it cannot
	// call Format: in an unexported field of some other struct.
	mem *pages
}

type pages struct {
	data    []byte // its capacity is the locked span
	cleanup runtime.Cleanup
}

// New returns a secret of n zero bytes.
func New(n int) *Bytes {
	span := wholePages(n)
	_ = lock(span) // best effort; see the package comment
	s := &Bytes{mem: &pages{data: span[:n]}}
	s.mem.cleanup = runtime.AddCleanup(s.mem, release, span)
	return s
}

// Move returns a secret with the content of b, and zeroes b.
func Move(b []byte) *Bytes {
	s := New(len(b))
	copy(s.Reveal(), b)
	clear(b)
	return s
}

// Reveal returns the secret's own memory, or nil once it is wiped. The slice
// is valid while s is reachable, as a deferred Wipe keeps it.
func (s *Bytes) Reveal() []byte {
	if s == nil || s.mem == nil {
		return nil
	}
	return slices.Clip(s.mem.data)
}

// Wipe zeroes the secret and leaves it empty. It may be called again, but not
// while the secret is in use.
func (s *Bytes) Wipe() {
	if s == nil || s.mem == nil {
		return
	}
	s.mem.cleanup.Stop()
	release(s.mem.data[:cap(s.mem.data)])
	s.mem = nil
}

// Format prints a placeholder for every verb.
func (Bytes) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redacted) }

// LogValue logs a placeholder.
func (Bytes) LogValue() slog.Value { return slog.StringValue(redacted) }

// CanLock returns the reason why a secret made now would not be locked, or nil.
func CanLock() error {
	span := wholePages(1)
	defer release(span)
	return lock(span)
}

// wholePages allocates pages that no other object shares, since locks do not
// nest. They come from the Go heap, which never moves an object, so a stale
// slice reads zeros instead of faulting.
func wholePages(n int) []byte {
	page := os.Getpagesize()
	size := max(1, (n+page-1)/page) * page
	b := make([]byte, size+page)
	skip := int(-uintptr(unsafe.Pointer(unsafe.SliceData(b))) & uintptr(page-1))
	return b[skip : skip+size : skip+size]
}

func release(span []byte) {
	clear(span)
	unlock(span)
}
