package secret

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"regexp"
	"strings"
	"testing"
)

func TestPrintsAsNothing(t *testing.T) {
	s := Move([]byte("hunter2"))
	defer s.Wipe()
	holder := struct {
		Open   *Bytes
		hidden Bytes
	}{s, *s}

	var out bytes.Buffer
	for _, verb := range []string{"%v", "%+v", "%#v", "%x", "%d"} {
		fmt.Fprintf(&out, verb+verb+verb, s, *s, holder)
	}
	slog.New(slog.NewTextHandler(&out, nil)).Info("", "s", s, "holder", holder)
	if err := json.NewEncoder(&out).Encode(holder); err != nil {
		t.Fatal(err)
	}
	for _, leak := range []string{"hunter2", "68756e", "104 117", "0x68, 0x75", "aHVudGVy"} {
		if strings.Contains(out.String(), leak) {
			t.Errorf("output holds %q:\n%s", leak, &out)
		}
	}
}

func TestMoveAndWipeLeaveZeros(t *testing.T) {
	source := []byte("key")
	s := Move(source)
	stale := s.Reveal()
	if string(stale) != "key" || string(source) != "\x00\x00\x00" {
		t.Fatalf("after Move: secret %q, source %q", stale, source)
	}
	s.Wipe()
	s.Wipe()
	if s.Reveal() != nil || string(stale) != "\x00\x00\x00" {
		t.Errorf("after Wipe: secret %q, its memory %q", s.Reveal(), stale)
	}
}

func TestKernelCountsItAsLocked(t *testing.T) {
	lockedKB := func() string {
		status, err := os.ReadFile("/proc/self/status")
		if err != nil {
			t.Skip(err)
		}
		return string(regexp.MustCompile(`VmLck:.*`).Find(status))
	}
	if err := CanLock(); err != nil {
		t.Skip(err)
	}
	before := lockedKB()
	s := New(32)
	during := lockedKB()
	s.Wipe()
	if after := lockedKB(); during == before || after != before {
		t.Errorf("before %q, during %q, after %q", before, during, after)
	}
}
