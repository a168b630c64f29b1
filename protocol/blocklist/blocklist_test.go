package blocklist

import (
	"bytes"
	"slices"
	"testing"

	"github.com/keyplex/keyplex/protocol/encrypta"
	"github.com/keyplex/keyplex/protocol/track"
)

func request(lengths ...int) []byte {
	b := AppendHead(nil, encrypta.ICV{7}, len(lengths))
	for i, length := range lengths {
		b = AppendEntry(b, track.Prefix{7: byte(i)}, length)
	}
	return b
}

func TestIndex(t *testing.T) {
	var x Index
	if err := x.Read(bytes.NewReader(request(16, MaxBytes-16))); err != nil || x.ICV[0] != 7 || x.Len() != 2 || x.Bytes != MaxBytes {
		t.Fatalf("got %+v, %v", x, err)
	}
	if prefix, length := x.Entry(1); prefix.Record() != 1 || length != MaxBytes-16 {
		t.Errorf("entry 1 is %x, %d", prefix, length)
	}
	for name, b := range map[string][]byte{
		"no block": request(), "short block": request(15), "too long": request(16, MaxBytes-15), "huge": request(-1),
		"too many": request(slices.Repeat([]int{16}, MaxBlocks+1)...), "cut": request(16)[:20],
	} {
		if x.Read(bytes.NewReader(b)) == nil {
			t.Errorf("%s is accepted", name)
		}
	}
}
