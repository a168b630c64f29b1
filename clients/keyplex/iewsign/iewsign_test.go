package iewsign

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/ebcdic"
	"github.com/keyplex/keyplex/protocol/pds"
)

func TestIBMsFirstExample(t *testing.T) {
	b := newBench(t)
	in := b.library("in", 6144, module("M1 A11"), module("M2 A21 A22"), module("M3"), b.signed(module("M4"))[0])
	r := b.expect(Job{
		Parm: "Action=Sign,State=Unsigned,Verbose=Yes", Infile: in, Outfile: b.path("out"), Include: b.text("i", "M1\nA21\n"), Exclude: b.text("e", "A11\n"),
	}, 0)
	if got := signedNames(b.path("out")); got != "M2 A21 A22 M4" {
		t.Errorf("signed are %s", got)
	}
	var printed strings.Builder
	if err := r.Print(&printed); err != nil {
		t.Fatal(err)
	}
	const steps = "STATE=UNSIGNED Member Alias(es) M1 A11 M2 A21 A22 M3 Including members specified in INCLUDE ... M1 A21 " +
		"Member/Alias(es) selected after INCLUDing Member Alias(es) M1 A11 M2 A21 A22 Excluding members specified in EXCLUDE ... A11 " +
		"Member/Alias(es) selected after EXCLUDing Member Alias(es) M2 A21 A22 Signing results: M2 Successful OUTFILE summary:"
	if !strings.Contains(strings.Join(strings.Fields(printed.String()), " "), steps) {
		t.Error(printed.String())
	}
	before, after := read(in), read(b.path("out"))
	if before[1], after[1] = nil, nil; !cmp.Equal(before, after) {
		t.Error("a member that was not selected has changed")
	}
}

func TestIBMsThirdExample(t *testing.T) {
	b := newBench(t)
	in := b.library("in", 6144, module("AMBLIST"), module("AMBLIST2"), module("IEHMVE1"), module("IEHMVE2"), module("IEHMVE3"), module("IEHMVE4"))
	cards := make([]byte, 160)
	ebcdic.PutField(cards, fmt.Sprintf("%-72s00010000%-72s00020000", " AMBLIST", "*MVE?"))
	for _, include := range []string{"# this is a comment line\nAMBLIST\nIEHMVE*\n", "\uFEFF amblist\t\r\n\r\nI*E?", string(cards), fmt.Sprintf("%-80s%-80s%-80s", "# cards", "AMBLIST", "IEHMVE*")} {
		b.expect(Job{Parm: "Action=Sign,State=Unsigned", Infile: in, Outfile: b.path("out"), Include: b.text("i", include), Exclude: b.text("e", "IEHMVE2")}, 0)
		if got := signedNames(b.path("out")); got != "AMBLIST IEHMVE1 IEHMVE3 IEHMVE4" {
			t.Errorf("with %q, signed are %s", include, got)
		}
	}
}

func TestMergeWritesOnlyWhatIsSelected(t *testing.T) {
	b := newBench(t)
	job := Job{Parm: "Action=Sign", Infile: b.library("in", 6144, module("A"), module("B")), Outfile: b.path("new"), Include: b.text("i", "B"), Merge: true}
	if b.expect(job, 0); len(read(job.Outfile)) != 1 {
		t.Error("a new library has more than B")
	}
	job.Outfile = b.library("old", 8000, module("B"), module("C"))
	if r := b.expect(job, 0); signedNames(job.Outfile) != "B" || r.Output.UnsignedMembers != 1 || r.Output.BlockSize != 8000 {
		t.Errorf("%+v", r.Output)
	}
}

func TestSevereErrorsChangeNothing(t *testing.T) {
	b := newBench(t)
	in := b.library("in", 6144, module("A"))
	original := must(os.ReadFile(in[0]))
	failing := func(err error) func(*Job) {
		return func(j *Job) { j.Signer = func(context.Context) (Signer, error) { return nil, err } }
	}
	for _, c := range []struct {
		id, says string
		alter    func(*Job)
	}{
		{"IEW6001S", "1025", func(j *Job) { j.Parm = strings.Repeat("x", 1025) }},
		{"IEW6002S", "Level", func(j *Job) { j.Parm += ",ReportLevel=4" }},
		{"IEW6002S", "RC8LIM", func(j *Job) { j.Parm += ",RC8LIM=2147483648" }},
		{"IEW6002S", "twice", func(j *Job) { j.Parm += ",Action=Report" }},
		{"IEW6003S", "action", func(j *Job) { j.Parm = "state=all" }},
		{"IEW6004S", "OUTFILE", func(j *Job) { j.Outfile = nil }},
		{"IEW6004S", "no such file", func(j *Job) { j.Include = b.path("none") }},
		{"IEW6004S", "is cut", func(j *Job) { j.Infile = b.text("cut", string(original[:500])) }},
		{"IEW6004S", "as text", func(j *Job) { j.Infile = b.text("text", ebcdic.Field(original)) }},
		{"IEW6006S", "not an XMIT", func(j *Job) { j.Infile = b.text("plain", "hello") }},
		{"IEW6012S", "more than one", func(j *Job) { j.Include = b.text("two", "IEW* IEB*") }},
		{"IEW6012S", "Line 2", func(j *Job) { j.Exclude = b.text("long", "*\nABCDEFGHI") }},
		{"IEW6013S", "STATE=SIGNED", func(j *Job) { j.Parm = "Action=Unsign,State=Unsigned" }},
		{"IEW6013S", "leave none", func(j *Job) { j.Include = b.text("empty", "") }},
		{"IEW6016S", "SAF return code=8, RACF return code=8, RACF reason code=112", failing(codes.SignNoRing.Because("no ring"))},
		{"IEW6017S", "2 files", func(j *Job) { j.Infile = []string{in[0], in[0]} }},
		{"IEW6018S", "member", func(j *Job) { j.Infile = b.path("in(A)") }},
		{"IEW6019S", "no such file", func(j *Job) { j.Outfile = b.path("none/out") }},
		{"IEW6029S", "6143", func(j *Job) { j.BlockSize = 6143 }},
		{"IEW6029S", "32761", func(j *Job) { j.BlockSize = 32761 }},
		{"IEW6030S", "1024", func(j *Job) { j.Infile = b.library("small", 1023, module("A")) }},
		{"IEW6033S", "no node", failing(codes.Unavailable.Because("no node"))},
	} {
		job := Job{Parm: "Action=Sign", Infile: in, Outfile: in}
		c.alter(&job)
		if r := b.expect(job, 12, c.id); !strings.Contains(r.Messages[0].Text, c.says) || !bytes.Equal(must(os.ReadFile(in[0])), original) {
			t.Errorf("%v does not say %q, or the library has changed", r.Messages[0], c.says)
		}
	}
}

func TestOddMembers(t *testing.T) {
	b := newBench(t)
	data := &pds.Member{Entries: []pds.Entry{{Name: name("A"), Data: []byte{}}}, Blocks: [][]byte{[]byte("catalog")}}
	overlay, empty, renamed, orphan, broken := module("B"), module("C"), module("OLD D1"), module("E E1"), module("F")
	overlay.Entries[0].Data[8] |= 0x20
	empty.Blocks, empty.Entries[0].Data[2] = empty.Blocks[:2], 0
	renamed.Entries[0].Name = name("D")
	orphan.Entries = orphan.Entries[1:]
	broken.Blocks, broken.Entries[0].Data[2] = broken.Blocks[1:], 3
	in := b.library("in", 6144, data, overlay, empty, renamed, orphan, broken)
	job := func(parm string) Job { return Job{Parm: "Action=Sign" + parm, Infile: in, Outfile: b.path("out")} }

	b.expect(job(",RC4LIM=2"), 8, "IEW6007W", "IEW6008W", "IEW6014E")
	b.expect(job(""), 8, "IEW6007W", "IEW6008W", "IEW6009W", "IEW6011W", "IEW6010E", "IEW6015E")
	if _, err := os.Stat(b.path("out")[0]); err == nil {
		t.Error("a run that reached its limit wrote a library")
	}
	r := b.expect(job(",RC8LIM=3"), 8, "IEW6007W", "IEW6008W", "IEW6009W", "IEW6011W", "IEW6010E", "IEW6031E")
	if s := r.Output; r.Selected != 2 || r.Failed != 1 || s.NotModules != 1 || s.Overlays != 1 || s.WithoutText != 1 || s.SignedMembers != 1 || s.SignedAliases != 1 {
		t.Errorf("%+v, with %+v", r, s)
	}
	out := read(b.path("out"))
	b.expect(b.verification(out[3]), 0) // whose alias now knows its name
	if out[3] = renamed; !cmp.Equal(out, read(in)) {
		t.Error("a member that was not signed has changed")
	}
}

func FuzzParmAndFilter(f *testing.F) {
	f.Add("Action=Report,ReportLevel=3,rc4lim=5")
	f.Add("# comment\nABC??DEF\n X*YYY \n")
	f.Fuzz(func(t *testing.T, text string) {
		if p, err := parseParm(text, false); err == nil {
			if again, err := parseParm(p.String(), false); err != nil || again != p {
				t.Errorf("%s does not come back: %v", p, err)
			}
		}
		list := filter{exact: map[string]bool{}}
		if list.parse("INCLUDE", []byte(text)) == nil && strings.ContainsAny(strings.Join(list.lines, ""), `[\/ `) {
			t.Errorf("%q are taken for names", list.lines)
		}
	})
}
