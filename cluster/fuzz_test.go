package cluster

import (
	"bytes"
	"reflect"
	"testing"
)

func FuzzDecode(f *testing.F) {
	e := entry{base: 7, checks: []check{{span{"a", "b"}, 1}}, writes: []write{{"k", change{value: "v"}}, {"l", change{deleted: true}}}}
	view := new(View).fork()
	view.write("k", change{value: "v"})
	f.Add(e.encode())
	f.Add(request{op: opCommit, member: Member{ID: "n"}, entry: e.encode()}.encode())
	f.Add(reply{position{1, 2}, ErrConflict}.encode())
	f.Add(written(f, view))
	f.Fuzz(func(t *testing.T, b []byte) {
		if e, err := decodeEntry(b); err == nil {
			if again, err := decodeEntry(e.encode()); !reflect.DeepEqual(again, e) {
				t.Errorf("entry %+v comes back as %+v, %v", e, again, err)
			}
			e.applyTo(view.fork())
		}
		if r, err := decodeRequest(b); err == nil {
			if again, err := decodeRequest(r.encode()); err != nil || again.op != r.op || !bytes.Equal(again.entry, r.entry) {
				t.Errorf("request %+v comes back as %+v, %v", r, again, err)
			}
		}
		if r, err := decodeReply(b); err == nil {
			if again, err := decodeReply(r.encode()); err != nil || again.position != r.position {
				t.Errorf("reply %+v comes back as %+v, %v", r, again, err)
			}
		}
		if v, err := ReadView(bytes.NewReader(b)); err == nil {
			if again, err := ReadView(bytes.NewReader(written(t, v))); err != nil || again.Hash() != v.Hash() {
				t.Errorf("a view does not come back: %v", err)
			}
		}
	})
}
