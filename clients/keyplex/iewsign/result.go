package iewsign

import (
	"time"

	"github.com/keyplex/keyplex/clients/internal/libfile"
	"github.com/keyplex/keyplex/protocol/codesig"
	"github.com/keyplex/keyplex/protocol/loadmod"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/pds"
)

// Result is what a job did.
type Result struct {
	Action     Action `json:"action,omitempty"`
	ReturnCode int    `json:"return_code"`
	// Output is nil unless a library was written.
	Input  *Summary `json:"infile,omitempty"`
	Output *Summary `json:"outfile,omitempty"`
	// Members are those of the Selected that were processed, of which some Failed.
	Selected int       `json:"selected"`
	Failed   int       `json:"failed"`
	Members  []Member  `json:"members"`
	Messages []Message `json:"messages"`

	parm       string
	verifying  bool
	parameters parameters
	selection  *selection
}

// Summary counts what a library holds.
type Summary struct {
	Path      string       `json:"path"`
	DataSet   string       `json:"data_set,omitempty"`
	Volume    names.Volume `json:"volume,omitempty"`
	BlockSize int          `json:"blksize"`

	UnsignedMembers int `json:"unsigned_primary_members"`
	UnsignedAliases int `json:"unsigned_aliases"`
	SignedMembers   int `json:"signed_primary_members"`
	SignedAliases   int `json:"signed_aliases"`
	NotModules      int `json:"non_load_module_members"`
	Overlays        int `json:"overlay_modules"`
	WithoutText     int `json:"zero_text_modules"`
}

// Member is a load module, as the job left it.
type Member struct {
	Name    pds.Name   `json:"name"`
	Aliases []pds.Name `json:"aliases"`
	// Signed is what the directory says.
	Signed  bool         `json:"signed"`
	ErrorID loadmod.Flaw `json:"error_id"`

	// The rest is for reports from level 2.
	Size      int        `json:"size,omitempty"`
	Linked    time.Time  `json:"linked,omitzero"`
	Release   string     `json:"release,omitempty"`
	Signature *Signature `json:"signature,omitempty"`
}

// Signature is what a module's signing records say. Unless it is Verified,
// anybody could have written it.
type Signature struct {
	Time        time.Time           `json:"time"`
	KeyID       codesig.KeyID       `json:"key_id"`
	Fingerprint codesig.Fingerprint `json:"fingerprint"`
	Verified    bool                `json:"verified"`
}

func describe(m loadmod.Module) Member {
	return Member{Name: m.Name(), Aliases: m.Aliases(), Signed: m.Signed()}
}

func (r *Result) record(m Member) {
	if r.Members = append(r.Members, m); m.ErrorID != "" {
		r.Failed++
	}
}

func summarize(path string, f libfile.File) *Summary {
	s := &Summary{Path: path, DataSet: f.Name, BlockSize: f.BlockSize}
	if f.Tape != nil {
		s.Volume = f.Tape.Serial
	}
	for _, member := range f.Members {
		m := loadmod.Of(member)
		members, aliases := &s.UnsignedMembers, &s.UnsignedAliases
		if m.Signed() {
			members, aliases = &s.SignedMembers, &s.SignedAliases
		}
		switch kind := m.Kind(); {
		case m.Orphan():
			*aliases += len(m.Entries)
		case kind == loadmod.Data:
			s.NotModules++
		case kind == loadmod.Overlay:
			s.Overlays++
		case kind == loadmod.NoText:
			s.WithoutText++
		default:
			*members++
			*aliases += len(m.Entries) - 1
		}
	}
	return s
}
