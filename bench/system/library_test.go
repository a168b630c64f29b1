package system

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"

	"github.com/keyplex/keyplex/clients/keyplex/codesign"
	"github.com/keyplex/keyplex/clients/keyplex/iewsign"
	"github.com/keyplex/keyplex/clients/keyplex/lpar"
	"github.com/keyplex/keyplex/protocol/cert"
	"github.com/keyplex/keyplex/protocol/codesig"
	"github.com/keyplex/keyplex/protocol/pds"
	"github.com/keyplex/keyplex/protocol/vboot"
)

type corpusEntry struct {
	Name, Kind string
	Library    struct {
		BlockSize  int `json:"blksize"`
		Primary    int `json:"primary_members"`
		Aliases    int `json:"aliases"`
		Overlays   int `json:"overlay_modules"`
		NotModules int `json:"non_load_module_members"`
	}
}

func (s *stage) iewsign(code int, parm, in, out string, trusted ...*cert.Certificate) *iewsign.Result {
	s.t.Helper()
	r := iewsign.Run(s.ctx, iewsign.Job{
		Parm: parm, Infile: []string{in}, Outfile: []string{out}, Certificates: trusted,
		Signer: func(ctx context.Context) (iewsign.Signer, error) {
			return codesign.NewSigner(ctx, s.Admin, codesign.Options{Format: codesig.FormatKDSA})
		},
	})
	if r.ReturnCode != code {
		s.t.Fatalf("%s of %s: RC=%d, %v", parm, in, r.ReturnCode, r.Messages)
	}
	return r
}

func (s *stage) members(path string) []*pds.Member {
	s.t.Helper()
	l, err := pds.ReadXMIT(s.read(path))
	s.must(err)
	return l.Members
}

// dasdload has Hercules load a library onto a disk, and compares what it reads back.
func (s *stage) dasdload(path string) {
	s.t.Helper()
	if _, err := exec.LookPath("dasdload"); err != nil {
		missing(s.t, err)
	}
	s.write("control", fmt.Appendf(nil, "TEST01 3390-1 5\nTEST.LOAD XMIT %s\n", filepath.Base(path)))
	s.judge("rm -f disk; dasdload control disk 0")
	for _, m := range s.members(path) {
		last := m.Entries[len(m.Entries)-1].Name // an alias, if it has one
		// The exit status of dasdcat is 1 even when it succeeds.
		if got, _ := s.shell("dasdcat -i disk 'TEST.LOAD/%s' 2>/dev/null", last); got != string(bytes.Join(m.Blocks, nil)) {
			s.t.Fatalf("Hercules reads other bytes for %s in %s", last, path)
		}
	}
}

func testCorpus(s *stage) {
	folder := os.Getenv("KEYPLEX_CORPUS")
	if folder == "" {
		s.t.Skip("KEYPLEX_CORPUS is not set")
	}
	list, err := os.ReadFile("../../../shared/data/corpus.json")
	if err != nil {
		missing(s.t, err)
	}
	var corpus []corpusEntry
	s.must(json.Unmarshal(list, &corpus))
	own := s.codeSigner(s.Admin, codesign.Options{Format: codesig.FormatKDSA}).Certificate()

	var libraries []string
	modules := 0
	for _, entry := range corpus {
		original, signed, want := filepath.Join(folder, entry.Name), filepath.Join(s.dir, entry.Name), entry.Library
		if refusal := map[string]string{"pdse": "PDSE", "xmit": "IEW6006S", "damaged": "is cut"}[entry.Kind]; refusal != "" {
			s.failed(s.iewsign(12, "Action=Sign", original, signed).Messages[0], refusal)
		}
		if entry.Kind != "loadlib" {
			continue
		}
		in := s.iewsign(0, "Action=Sign", original, signed).Input
		if in.BlockSize != want.BlockSize || in.UnsignedMembers != want.Primary || in.UnsignedAliases != want.Aliases || in.Overlays != want.Overlays || in.NotModules != want.NotModules {
			s.t.Errorf("%s has %+v, want %+v", entry.Name, in, want)
		}
		if r := s.iewsign(0, "Action=Report,ReportLevel=3", signed, "", own); r.Input.SignedMembers != want.Primary || r.Input.SignedAliases != want.Aliases {
			s.t.Errorf("once signed, %s has %+v", entry.Name, r.Input)
		}
		s.dasdload(signed)
		if s.iewsign(0, "Action=Unsign", signed, signed+".back"); !reflect.DeepEqual(s.members(signed+".back"), s.members(original)) {
			s.t.Errorf("%s does not unsign to what it was", entry.Name)
		}
		libraries, modules = append(libraries, signed), modules+want.Primary
	}
	if len(libraries) == 0 {
		s.t.Fatal("the corpus lists no load library")
	}

	sys := s.newLPAR("CORPUS")
	if ipl := sys.boot(sys.build(lpar.Volume{Nucleus: libraries[0], LPA: libraries[1:]}), vboot.Enforce); !ipl.Validated || ipl.Modules != 1+modules {
		s.t.Errorf("the corpus boots with %d of %d modules: %v", ipl.Modules, 1+modules, ipl.Messages())
	}

	fromTape := filepath.Join(s.dir, "tape.xmi")
	s.iewsign(0, "Action=Sign", filepath.Join(folder, "indfile-chunked.het"), fromTape)
	s.dasdload(fromTape)
	s.failed(s.iewsign(12, "Action=Report", filepath.Join(folder, "vslink-overlay.aws"), "").Messages[0], "IEW6008W HEWLF064")
}
