package gcmstream

import (
	"bytes"
	"testing"
)

func FuzzHeader(f *testing.F) {
	fresh := NewHeader()
	f.Add(fresh[:], uint64(7))
	f.Add([]byte("KPLXGCM\x02twelve bytes"), uint64(0))
	f.Fuzz(func(t *testing.T, b []byte, index uint64) {
		h, err := ParseHeader(b)
		if (err == nil) != (len(b) >= HeaderSize && bytes.HasPrefix(b, fresh[:8])) {
			t.Fatalf("got %v", err)
		}
		nonce := h.Nonce(index, false)
		if bytes.Equal(nonce, h.Nonce(index, true)) || bytes.Equal(nonce, h.Nonce(index+1, false)) {
			t.Error("a nonce repeats")
		}
	})
}
