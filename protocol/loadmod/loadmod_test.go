package loadmod

import (
	"bytes"
	"crypto/sha512"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/keyplex/keyplex/protocol/codesig"
	"github.com/keyplex/keyplex/protocol/pds"
)

var noon = time.Date(2026, 12, 21, 12, 1, 2, 0, time.UTC)

// sample's text looks like a signing record.
func sample(t testing.TB, size, aliases int) (plain, signed *pds.Member) {
	var all []pds.Name
	for i := range aliases + 1 {
		name, _ := pds.ParseName(fmt.Sprint("N", i))
		all = append(all, name)
	}
	plain, err := Link(all[0], bytes.Repeat([]byte{signingID, 1, 1, 0}, size/4), noon, all[1:]...)
	if err != nil {
		t.Fatal(err)
	}
	draft := Of(plain).Prepare(noon, codesig.Fingerprint{9})
	kdsa := codesig.KDSA{R: [80]byte{79: 1}, Digest: draft.Digest, Fingerprint: codesig.Fingerprint{9}, HashAlgorithm: 2, SignatureAlgorithm: 2}
	return plain, draft.Seal(kdsa.Bytes())
}

func TestManyAliasesContinue(t *testing.T) {
	plain, signed := sample(t, 2*LinkBlockSize+8, 50)
	var headers []string
	for _, record := range signed.Blocks[len(plain.Blocks):] {
		headers = append(headers, fmt.Sprintf("%X", record[:10]))
	}
	// 22 entries fit in a record: one of 36 bytes, and the others of 46.
	if want := []string{"8800010103F400000016", "8800010303FE00000016", "88000102014C00000007", "880101000152000000E3"}; !slices.Equal(headers, want) {
		t.Errorf("the records open with %v", headers)
	}
	m := Of(signed)
	s, flaw := m.Signature()
	if flaw != "" || !m.Signed() || !m.Whole() || s.Hash() != s.Digest || !s.Time.Equal(noon) || s.Changes(m.Entries) != nil {
		t.Fatalf("flaw %q, signature %+v", flaw, s)
	}
	if linked, release := m.Linked(); !linked.Equal(noon) || release != "0100" || m.Size() != 2*LinkBlockSize+8 {
		t.Errorf("linked %v by %s, with %d bytes", linked, release, m.Size())
	}
	if diff := cmp.Diff(plain, m.Unsigned()); diff != "" {
		t.Error(diff)
	}
}

// This follows the manual's words, so that the format cannot drift unnoticed.
func TestDigestIsAsDocumented(t *testing.T) {
	_, signed := sample(t, 16, 1)
	last := len(signed.Blocks) - 1
	content := bytes.Clone(signed.Blocks[last][8:])
	stored := Digest(content[52+160:])
	clear(content[52 : 52+244])
	message := []byte("KEYPLEX LOAD MODULE 1\n")
	for _, block := range append(slices.Clone(signed.Blocks[:last]), content) {
		message = append(be.AppendUint32(message, uint32(len(block))), block...)
	}
	if sha512.Sum512(message) != stored {
		t.Error("the digest is of other bytes")
	}
}

func FuzzModule(f *testing.F) {
	const cut = "\xFE\xED"
	plain, signed := sample(f, 16, 1)
	f.Add(plain.Entries[0].Append(nil), bytes.Join(plain.Blocks, []byte(cut)))
	f.Add(signed.Entries[1].Append(nil), bytes.Join(signed.Blocks, []byte(cut)))
	f.Fuzz(func(t *testing.T, entry, blocks []byte) {
		e, _, ok := pds.CutEntry(entry)
		if !ok {
			return
		}
		m := Of(&pds.Member{Entries: []pds.Entry{e}, Blocks: slices.DeleteFunc(bytes.Split(blocks, []byte(cut)), func(b []byte) bool { return len(b) == 0 })})
		m.Linked()
		if s, flaw := m.Signature(); flaw == "" {
			s.Hash()
			s.Changes(m.Entries)
		}
		if m.Kind() != Program || !m.Whole() {
			return
		}
		draft := m.Prepare(noon, codesig.Fingerprint{})
		kdsa := codesig.KDSA{HashAlgorithm: 2, SignatureAlgorithm: 2}
		if s, flaw := Of(draft.Seal(kdsa.Bytes())).Signature(); flaw != "" || s.Hash() != draft.Digest {
			t.Fatalf("a module that was just signed has flaw %q, or another hash", flaw)
		}
	})
}
