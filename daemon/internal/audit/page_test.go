package audit

import (
	"errors"
	"slices"
	"testing"

	"pgregory.net/rapid"

	api "github.com/keyplex/keyplex/protocol/keyplexv1"
)

// pageOf also returns where each record ends.
func pageOf(details ...string) (page []byte, ends []int) {
	page = []byte(pageHeading)
	for _, detail := range details {
		page, _ = appendFrame(page, Event{Detail: detail}.stamp("node1")) // stamp makes any text valid
		ends = append(ends, len(page))
	}
	return page, ends
}

func TestACutPageGivesItsWholeRecords(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		details := rapid.SliceOf(rapid.StringMatching(`[a-z]*`)).Draw(t, "details")
		page, ends := pageOf(details...)
		cut := rapid.IntRange(0, len(page)).Draw(t, "cut")
		whole, _ := slices.BinarySearch(ends, cut+1)
		// A file system may keep a file's length, and not its last blocks.
		zeros := rapid.IntRange(0, 300).Draw(t, "zeros")
		records, sound, err := readPage(append(page[:cut], make([]byte, zeros)...))
		if want := zeros == 0 && (cut == 0 || cut == len(pageHeading) || slices.Contains(ends, cut)); sound != want {
			t.Fatalf("the page is called whole: %t", sound)
		}
		if err != nil || !slices.EqualFunc(records, details[:whole], func(r *api.AuditRecord, detail string) bool { return r.GetDetail() == detail }) {
			t.Fatalf("%v, %v; want %q", records, err, details[:whole])
		}
	})
}

func TestANewerPageIsRefused(t *testing.T) {
	page, _ := pageOf("one")
	page[len(pageMagic)]++
	if _, _, err := readPage(page); !errors.Is(err, errNewerPage) {
		t.Fatal(err)
	}
}

func FuzzReadPage(f *testing.F) {
	page, _ := pageOf("one", "two")
	f.Add(page)
	f.Fuzz(func(t *testing.T, page []byte) {
		if records, _, _ := readPage(page); len(records)*frameBytes > len(page) {
			t.Fatalf("%d records in %d bytes", len(records), len(page))
		}
	})
}
