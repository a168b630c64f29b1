package cluster

import (
	"bytes"
	"encoding/hex"
	"errors"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"

	"pgregory.net/rapid"
)

// These bytes are on users' disks. Give a changed format a new version, and keep
// reading this one.
const (
	goldenEntry = "01ac0201016102610001020161000101620374776f00a6e811cf"
	goldenView  = "4b504c58564945570102020161036f6e650101620002" +
		"62ac7a3fed978231978c70861520b039f8221e8a10f82f99cb11642e8819ebc2"
	goldenViewHash       = "d2c36d92771cfea037f64213baa6512898d81f2762146710dc1848bc2a951774"
	goldenSnapshotHeader = "010203012681a7536572766572739183a741646472657373a3613a31a24944a161a853756666726167650093b991d103"
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(s)
	if err != nil {
		panic(err)
	}
	return b
}

func wantBytes(t tester, got []byte, wantHex string) {
	t.Helper()
	if hex.EncodeToString(got) != wantHex {
		t.Fatalf("got bytes\n%x, want\n%s", got, wantHex)
	}
}

func written(t tester, v *View) []byte {
	t.Helper()
	var b bytes.Buffer
	if n, err := v.WriteTo(&b); err != nil || n != int64(b.Len()) {
		t.Fatalf("WriteTo returns %d, %v after %d bytes", n, err, b.Len())
	}
	return b.Bytes()
}

func TestGoldenBytes(t *testing.T) {
	t.Parallel()
	e := entry{300, []check{{span{"a", "a\x00"}, 1}}, []write{{"a", change{deleted: true}}, {"b", change{value: "two"}}}}
	wantBytes(t, e.encode(), goldenEntry)
	if got, err := decodeEntry(unhex(goldenEntry)); err != nil || !reflect.DeepEqual(got, e) {
		t.Errorf("the entry reads as %v, %v", got, err)
	}

	v := edited(t, new(View), put("a", "one"), put("b", ""))
	wantBytes(t, written(t, v), goldenView)
	hash := v.Hash()
	wantBytes(t, hash[:], goldenViewHash)

	dir := t.TempDir()
	s := openStopped(t, dir)
	must(t, viewSnapshot{v}.Persist(newSink(t, s, position{2, 3})))
	must(t, s.close())
	files := contents(t, dir)
	wantBytes(t, []byte(files["snapshot"]), goldenSnapshotHeader+goldenView)
	if files["format"] != "keyplex cluster 1\n" {
		t.Errorf("the directory is marked %q", files["format"])
	}
	must(t, offline(dir, member("a"), func(s *storage, v *View) error {
		wantContent(t, v, plainMap{"a": "one", "b": ""})
		if p := s.snapshots.position(); p != (position{2, 3}) {
			t.Errorf("the snapshot stands at %v", p)
		}
		return nil
	}))
}

func TestStoredFormatsRefuseDamageAndNewerVersions(t *testing.T) {
	t.Parallel()
	dir, err := os.Open(t.TempDir())
	must(t, err)
	defer dir.Close()
	for name, format := range map[string]struct {
		golden    string
		versionAt int
		read      func([]byte) error
	}{
		"entry": {goldenEntry, 0, func(b []byte) error {
			_, err := decodeEntry(b)
			return err
		}},
		"view": {goldenView, len(viewMagic), func(b []byte) error {
			_, err := ReadView(bytes.NewReader(b))
			return err
		}},
		"snapshot": {goldenSnapshotHeader + goldenView, 0, func(b []byte) error {
			must(t, os.WriteFile(filepath.Join(dir.Name(), snapshotFile), b, 0o600))
			_, err := (&snapshotStore{dir: dir}).load()
			return err
		}},
	} {
		good := unhex(format.golden)
		must(t, format.read(good))
		wantRefusal(t, format.read(append(slices.Clone(good), 0)), "is damaged")
		for i := range good {
			if format.read(good[:i]) == nil {
				t.Errorf("%s: accepted when cut to %d bytes", name, i)
			}
			for bit := range 8 {
				bad := slices.Clone(good)
				if bad[i] ^= 1 << bit; format.read(bad) == nil {
					t.Errorf("%s: accepted with bit %d of byte %d changed", name, bit, i)
				}
			}
		}
		good[format.versionAt]++
		wantRefusal(t, format.read(good), "has format 2 and this release reads format 1")
	}
}

func TestViewRoundTrip(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		v := edited(t, new(View), put("a", strings.Repeat("x", rapid.IntRange(0, 2*ioBufferBytes).Draw(t, "size"))))
		for _, p := range rapid.SliceOfN(programs, 0, 5).Draw(t, "programs") {
			v = edited(t, v, p.transaction)
		}
		data := written(t, v)
		got, err := ReadView(iotest.HalfReader(bytes.NewReader(data)))
		must(t, err)
		if !bytes.Equal(written(t, got), data) || got.Hash() != v.Hash() || got.revision != v.revision || got.items.bytes != v.items.bytes {
			t.Fatalf("the view read back differs")
		}
	})
}

func TestViewReportsItsStreamsErrors(t *testing.T) {
	t.Parallel()
	errBroken := errors.New("broken")
	_, err := ReadView(io.MultiReader(bytes.NewReader(unhex(goldenView)), iotest.ErrReader(errBroken)))
	wantError(t, err, errBroken)

	r, w := io.Pipe()
	must(t, r.CloseWithError(errBroken))
	for _, size := range []int{1, 2 * ioBufferBytes} {
		_, err = edited(t, new(View), put("k", strings.Repeat("x", size))).WriteTo(w)
		wantError(t, err, errBroken)
	}
}

func TestRequestRoundTrip(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		tx := &Tx{base: new(View)}
		programs.Draw(t, "program").run(tx)
		want := request{
			op:     operation(rapid.Uint64Range(1, 7).Draw(t, "op")),
			term:   rapid.Uint64().Draw(t, "term"),
			member: Member{NodeID(rapid.String().Draw(t, "id")), rapid.String().Draw(t, "address"), rapid.Bool().Draw(t, "voter")},
			entry:  tx.entry().encode(),
		}
		data := want.encode()
		if got, err := decodeRequest(data); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %v, %v; want %v", got, err, want)
		}
		if _, err := decodeRequest(data[:rapid.IntRange(0, len(data)-1).Draw(t, "cut")]); err == nil {
			t.Fatalf("a request was accepted though cut short")
		}
	})
	_, err := decodeRequest(request{op: opCommit, entry: []byte{entryVersion + 1}}.encode())
	wantRefusal(t, err, "upgrade this node")
}

func TestReplyKeepsItsKind(t *testing.T) {
	t.Parallel()
	for i, test := range []struct{ sent, kind error }{
		{nil, nil},
		{unknownOutcome(noQuorum(errBusy)), ErrUnknownOutcome},
		{noQuorum(errBusy), ErrNoQuorum},
		{ErrConflict, ErrConflict},
		{errors.New("the last voter"), errRefused},
	} {
		data := reply{position{7, 3}, test.sent}.encode()
		wantBytes(t, data[:3], "0"+strconv.Itoa(i)+"0703")
		got, err := decodeReply(data)
		must(t, err)
		if !errors.Is(got.err, test.kind) || got.position != (position{7, 3}) || test.sent != nil && got.err.Error() != test.sent.Error() {
			t.Errorf("%v arrives as %v", test.sent, got)
		}
		_, err = decodeReply(data[:len(data)-1])
		wantError(t, err, io.ErrUnexpectedEOF)
	}
	_, err := decodeReply([]byte{byte(len(statuses)), 0, 0, 0})
	wantError(t, err, errMalformed)
	wantError(t, readFrames(bytes.NewReader(appendNumbers(nil, 1, maxFrameBytes+1)), nil), errMalformed)
}
