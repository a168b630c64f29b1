package iewsign

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/keyplex/keyplex/protocol/cert"
	"github.com/keyplex/keyplex/protocol/loadmod"
	"github.com/keyplex/keyplex/protocol/pds"
)

func TestEachErrorID(t *testing.T) {
	b := newBench(t)
	good := b.signed(module("M A1 A2"))[0]
	const text, entries, signature = 3, 4, 5
	flip := func(block, at int, bits byte) func(*pds.Member) {
		return func(m *pds.Member) { m.Blocks[block][at] ^= bits }
	}
	for _, c := range []struct {
		flaw    loadmod.Flaw
		message string
		alter   func(*pds.Member)
	}{
		{"ERR01", "", func(m *pds.Member) { m.Blocks = m.Blocks[:entries] }},
		{"ERR01", "", func(m *pds.Member) { m.Blocks = slices.Delete(m.Blocks, entries, signature) }},
		{"ERR01", "", flip(signature, 3, 1)},
		{"ERR02", "", flip(entries, 1, 2)},
		{"ERR03", "", flip(signature, 2, 2)},
		{"ERR04", "", flip(entries, 3, 2)},
		{"ERR05", "", flip(signature, 5, 1)},
		{"ERR06", "", flip(entries, 7, 1)},
		{"ERR07", "", flip(signature, 24, 4)},
		{"ERR08", "", flip(signature, 25, 2)},
		{"ERR09", "", flip(signature, 27, 1)},
		{"ERR10", "", flip(signature, 59, 1)},
		{"ERR11", "", flip(signature, 60+276, 1)},
		{"ERR11", "", flip(signature, 60+277, 1)},
		{"ERR12", "", flip(text, 5, 1)},
		{"ERR13", "IEW6022E", func(m *pds.Member) { m.Entries[0].Name = name("N") }},
		{"ERR13", "IEW6023E", func(m *pds.Member) { m.Entries = m.Entries[:2] }},
		{"ERR13", "IEW6024E", func(m *pds.Member) { m.Entries = append(m.Entries, module("M A3").Entries[1]) }},
		{"ERR13", "IEW6025E", func(m *pds.Member) { m.Entries[1].Data = append(m.Entries[1].Data, 0, 0) }},
		{"ERR13", "IEW6026E", func(m *pds.Member) { m.Entries[0].Data[22] = 1 }}, // APF authorization
		{"ERR13", "IEW6026E", func(m *pds.Member) { m.Entries[0].Data[2]-- }},    // where the text starts
		{"KPX01", "", flip(signature, 60+224, 1)},
		{"KPX02", "", flip(signature, 60+79, 1)},
	} {
		m := clone(good)
		c.alter(m)
		r := b.run(b.verification(m))
		var printed strings.Builder
		if err := r.Print(&printed); err != nil {
			t.Fatal(err)
		}
		if out := printed.String(); r.ReturnCode != 8 || r.Members[0].ErrorID != c.flaw || !strings.Contains(out, c.message) || !strings.Contains(out, "IEW6027E 1 ") ||
			!strings.Contains(out, fmt.Sprintf("%s        1 %s", c.flaw, explanations[c.flaw])) {
			t.Errorf("want %s %s:\n%s", c.flaw, c.message, out)
		}
	}
}

func TestLevelsAndCertificates(t *testing.T) {
	b := newBench(t)
	members := b.signed(module("A"), module("B"), module("C"))
	members[0].Blocks[3][1]++
	members[1].Blocks = members[1].Blocks[:4]
	job := Job{Infile: b.library("in", 6144, members...)}
	for level, failed := range []int{1: 0, 2: 1, 3: 2} {
		if job.Parm = fmt.Sprint("Action=Report,ReportLevel=", level); level > 0 && b.run(job).Failed != failed {
			t.Errorf("level %d does not find %d errors", level, failed)
		}
	}
	job.Parm += ",RC8LIM=1"
	if r := b.expect(job, 8, "IEW6027E", "IEW6015E"); len(r.Members) != 1 {
		t.Errorf("%d modules were reported after the limit", len(r.Members)-1)
	}

	job, impostor := b.verification(members[2]), newSigner(1).certificate
	if job.Certificates = append(job.Certificates, impostor); !b.expect(job, 0).Members[0].Signature.Verified {
		t.Error("a second certificate with the key ID hides the first")
	}
	if job.Certificates = []*cert.Certificate{impostor}; b.run(job).Members[0].ErrorID != FalseSignature {
		t.Error("another key verifies")
	}
}

func clean(r *Result) bool {
	return r.ReturnCode == 0 && len(r.Members) == 1 && r.Members[0].Signature != nil && r.Members[0].Signature.Verified
}

func TestAnyChangeIsReported(t *testing.T) {
	b := newBench(t)
	aliases := ""
	for i := range 23 { // one more than a record holds
		aliases += fmt.Sprint(" A", i)
	}
	originals := b.signed(module("M"+aliases), module("N"))
	for _, m := range originals {
		if !clean(b.run(b.verification(m))) {
			t.Fatal("an unchanged module is reported")
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		m := clone(rapid.SampledFrom(originals).Draw(t, "module"))
		block, entry := rapid.IntRange(0, len(m.Blocks)-1).Draw(t, "block"), &m.Entries[rapid.IntRange(0, len(m.Entries)-1).Draw(t, "entry")]
		flip := func(b []byte) { b[rapid.IntRange(0, len(b)-1).Draw(t, "at")] ^= rapid.ByteMin(1).Draw(t, "bits") }
		switch rapid.SampledFrom([]string{"byte", "attribute", "rename", "alias", "drop", "repeat"}).Draw(t, "change") {
		case "byte":
			flip(m.Blocks[block])
		case "attribute":
			flip(entry.Data)
		case "rename":
			entry.Name = name("RENAMED")
		case "alias":
			m.Entries = append(m.Entries, pds.Entry{Name: name("ADDED"), Alias: true, Pointers: 1, Data: entry.Data})
		case "drop":
			m.Blocks = slices.Delete(m.Blocks, block, block+1)
		case "repeat":
			m.Blocks = slices.Insert(m.Blocks, block, m.Blocks[block])
		}
		if clean(b.run(b.verification(m))) {
			t.Fatal("the change is not reported")
		}
	})

	// And every byte of the smaller one, of which a hash alone shows all but the signature and its key ID.
	m := originals[1]
	last := m.Blocks[len(m.Blocks)-1]
	for _, part := range append(slices.Clone(m.Blocks), m.Entries[0].Data, m.Entries[0].Name[:]) {
		for at := range part {
			part[at] ^= 0x01
			f := inspect(loadmod.Of(m), 3)
			part[at] ^= 0x01
			if needsKey := &part[0] == &last[0] && (at >= 60 && at < 220 || at >= 284 && at < 304); (f.ErrorID == "") != needsKey {
				t.Errorf("byte %d of %X...: %q", at, part[:4], f.ErrorID)
			}
		}
	}
}
