package pds

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/layout"
)

func nameOf(format string, args ...any) Name {
	name, _ := ParseName(fmt.Sprintf(format, args...))
	return name
}

func library(members ...*Member) *Library {
	return &Library{Name: "A.LOAD", Layout: layout.Layout{Format: layout.Undefined, BlockSize: 32760}, Members: members}
}

// overlaid has a pointer to its second block, and one to a note list that points to both.
func overlaid(name Name) *Member {
	return &Member{
		Entries: []Entry{{Name: name, Pointers: 2, Data: []byte{0, 0, 2, 0, 0, 0, 3, 2}}},
		Blocks:  [][]byte{make([]byte, 30000), make([]byte, 30000), {0, 0, 2, 9, 0, 0, 1, 9}},
	}
}

func transmit(t rapid.TB, l *Library) []byte {
	var b bytes.Buffer
	if err := l.WriteXMIT(&b); err != nil {
		t.Fatal(err)
	}
	return b.Bytes()
}

func TestMembersComeBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l := library()
		for i := range rapid.IntRange(0, 12).Draw(t, "members") {
			m := new(Member)
			for _, length := range rapid.SliceOfN(rapid.SampledFrom([]int{1, 80, 1000, 32760}), 0, 4).Draw(t, "blocks") {
				m.Blocks = append(m.Blocks, bytes.Repeat([]byte{byte(i)}, length))
			}
			for j := range rapid.IntRange(1, 6).Draw(t, "names") {
				data := make([]byte, 2*rapid.IntRange(2, 31).Draw(t, "halfwords"))
				data[2] = byte(rapid.IntRange(0, len(m.Blocks)).Draw(t, "pointer"))
				m.Entries = append(m.Entries, Entry{Name: nameOf("M%02dA%d", i, j), Alias: j > 0, Pointers: 1, Data: data})
			}
			l.Members = append(l.Members, m)
		}
		l.Members = append(l.Members, overlaid(nameOf("Z")))
		read, err := ReadXMIT(transmit(t, l))
		if err != nil {
			t.Fatal(err)
		}
		if diff := cmp.Diff(l.Members, read.Members, cmpopts.EquateEmpty(), cmp.Comparer(bytes.Equal)); diff != "" || read.Name != l.Name || read.Layout != l.Layout {
			t.Fatal(read.Name, read.Layout, diff)
		}
	})
}

// The figures are those of a 3390, whose track holds one block of 30,000 bytes.
func TestPointersOnDisk(t *testing.T) {
	u, err := library(overlaid(nameOf("A"))).place()
	if err != nil {
		t.Fatal(err)
	}
	var records [][]byte
	for record := range u.records {
		records = append(records, bytes.Clone(record))
	}
	entry, notes := records[2][countSize+directoryKey+2:], []byte{0, 1, 1, 9, 0, 0, 3, 9}
	if want := []byte{0, 0, 3, 0x44, 0, 1, 1, 0, 0, 1, 2, 2}; !bytes.HasPrefix(entry[8:], want) {
		t.Errorf("the entry is %X, want %X", entry[8:20], want)
	}
	if ahead := records[3]; ahead[0] != noteCopyFlags || !bytes.HasSuffix(ahead, notes) || !bytes.Contains(records[5], notes) {
		t.Errorf("the note list is not %X in both places", notes)
	}

	for want, spoiled := range map[string][][]byte{
		"ends inside member A":     records[:5],
		"no directory entry names": slices.Delete(slices.Clone(records), 4, 5),
		"out of order":             slices.Insert(slices.Clone(records), 4, records[4]),
		"longer than the record":   append(slices.Clone(records[:4]), records[4][:100]),
		"block of its directory":   slices.Delete(slices.Clone(records), 2, 3),
	} {
		if _, err := ReadUnload(slices.Values(spoiled)); !errors.Is(err, codes.Damaged) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestBadLibraryWritesNothing(t *testing.T) {
	var b bytes.Buffer
	if err := library(overlaid(nameOf("A")), overlaid(nameOf("A"))).WriteXMIT(&b); !errors.Is(err, codes.Exists) || b.Len() > 0 {
		t.Errorf("%d bytes, and %v", b.Len(), err)
	}
}

func FuzzReadXMIT(f *testing.F) {
	small := overlaid(nameOf("A"))
	small.Blocks[0], small.Blocks[1] = []byte{1}, []byte{2}
	f.Add(transmit(f, library(small)))
	f.Fuzz(func(t *testing.T, file []byte) {
		l, err := ReadXMIT(bytes.Clone(file))
		var b bytes.Buffer
		if err != nil || l.WriteXMIT(&b) != nil {
			return
		}
		again, err := ReadXMIT(b.Bytes())
		if err != nil {
			t.Fatal(err)
		}
		if diff := cmp.Diff(l.Members, again.Members, cmpopts.EquateEmpty()); diff != "" {
			t.Fatal(diff)
		}
	})
}
