package blocklist

import (
	"bytes"
	"slices"
	"testing"

	"github.com/keyplex/keyplex/protocol/encrypta"
	"github.com/keyplex/keyplex/protocol/track"
)

func request(lengths ...int) []byte {
	b := AppendHead(nil, encrypta.Cell{KeyLabel: "K", ICV: encrypta.ICV{7}}, len(lengths))
	for i, length := range lengths {
		b = AppendEntry(b, track.Prefix{7: byte(i)}, length)
	}
	return b
}

func TestIndex(t *testing.T) {
	var x Index
	if err := x.Read(bytes.NewReader(request(16, MaxBytes-16))); err != nil || x.Cell.ICV[0] != 7 || x.Len() != 2 || x.Bytes != MaxBytes {
		t.Fatalf("got %+v, %v", x, err)
	}
	if prefix, length := x.Entry(1); prefix.Record() != 1 || length != MaxBytes-16 {
		t.Errorf("entry 1 is %x, %d", prefix, length)
	}
	for name, b := range map[string][]byte{
		"no block": request(), "short block": request(15), "too long": request(16, MaxBytes-15), "huge": request(-1),
		"too many": request(slices.Repeat([]int{16}, MaxBlocks+1)...), "cut": request(16)[:110],
	} {
		if x.Read(bytes.NewReader(b)) == nil {
			t.Errorf("%s is accepted", name)
		}
	}
}

func FuzzIndex(f *testing.F) {
	f.Add(request(16, 27920))
	f.Fuzz(func(t *testing.T, b []byte) {
		var x Index
		if x.Read(bytes.NewReader(b)) == nil && (x.Bytes > MaxBytes || x.Bytes < 16*x.Len() || x.Len() == 0) {
			t.Errorf("%d blocks of %d bytes are accepted", x.Len(), x.Bytes)
		}
	})
}
