package lpar

import (
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/smf"
	"github.com/keyplex/keyplex/protocol/vboot"
)

// State is what an LPAR is doing.
type State string

// The states.
const (
	Defined State = "defined" // it has had no IPL
	Loading State = "loading"
	Waiting State = "waiting" // its IPL ended in a wait state
	Failed  State = "failed"  // its IPL could not read the volume, or was interrupted
	Loaded  State = "loaded"  // its IPL is complete, and no agent has joined
	Active  State = "active"
	Gone    State = "gone" // its agent has fallen silent
	Left    State = "left"
)

// LPAR is an emulated system.
type LPAR struct {
	Name  names.LPAR `json:"name"`
	State State      `json:"state"`
	// GateClosed says why boot-gated keys are refused to it, and is empty if they are not.
	GateClosed string `json:"gate_closed"`
	Paging
	Store []Certificate `json:"store,omitempty"`
	// IPL is its last, or nil.
	IPL *IPL `json:"ipl"`
}

// Paging is where an LPAR keeps its link pack area (LPA), the programs that all its users share.
type Paging struct {
	// SCMBytes is its storage-class memory, the only place that enforce mode allows.
	SCMBytes    uint64 `json:"scm_bytes"`
	PLPADataSet bool   `json:"plpa_data_set"`
}

// Certificate is what an LPAR keeps of one.
type Certificate = smf.BootCertificate

// Failure is a module that did not pass.
type Failure struct {
	smf.BootFailure
	Phase vboot.Phase `json:"phase"`
}

// IPL is an initial program load: one boot.
type IPL struct {
	LPAR names.LPAR `json:"lpar"`
	Mode vboot.Mode `json:"mode"`
	// Validated says that it ran to its end, and that every module was checked and passed.
	Validated bool `json:"validated"`
	Modules   int  `json:"modules"`
	Failures  int  `json:"failures"`

	WaitCode   vboot.WaitCode `json:"wait_code"`
	WaitReason uint32         `json:"wait_reason"`
	PSW        string         `json:"psw,omitempty"`
	// Cause says why it could not go on, if that was no wait state.
	Cause string `json:"cause,omitempty"`

	Volume names.Volume `json:"volume"`
	User   names.ID     `json:"user"`
	Began  time.Time    `json:"began"`
	Ended  time.Time    `json:"ended,omitzero"`
	Phase  vboot.Phase  `json:"phase"`
	// Auto is an AUTOIPL, and Dump the IPL of a stand-alone dump. With CLPA, it builds the LPA anew.
	Auto     bool   `json:"auto"`
	Dump     bool   `json:"dump"`
	CLPA     bool   `json:"clpa"`
	Paging   Paging `json:"paging"`
	LPABytes uint64 `json:"lpa_bytes"`

	// Certificates are the store as the IPL found it.
	Certificates []Certificate `json:"certificates,omitempty"`
	// Entries are the failures, up to 20,000.
	Entries []Failure `json:"entries,omitempty"`
}

func lparOf(l *api.Lpar, failures ...*api.BootFailure) LPAR {
	described := LPAR{
		Name: names.LPAR(l.GetName()), State: State(strings.ToLower(strings.TrimPrefix(l.GetState().String(), "LPAR_STATE_"))),
		GateClosed: l.GetGateClosed(), Paging: pagingOf(l.GetPaging()), Store: certificatesOf(l.GetStore()),
	}
	w := l.GetIpl()
	if w == nil {
		described.State = Defined
		return described
	}
	ipl := &IPL{
		LPAR: described.Name, Mode: vboot.Mode(w.GetMode()), Modules: int(w.GetModules()), Failures: int(w.GetFailures()),
		WaitCode: vboot.WaitCode(w.GetWaitCode()), WaitReason: w.GetWaitReason(), Cause: w.GetCause(),
		Volume: names.Volume(w.GetVolume()), User: names.ID(w.GetUser()), Began: timeOf(w.GetBegan()), Ended: timeOf(w.GetEnded()), Phase: vboot.Phase(w.GetPhase()),
		Auto: w.GetAuto(), Dump: w.GetDump(), CLPA: w.GetClpa(), Paging: pagingOf(w.GetPaging()), LPABytes: w.GetLpaBytes(),
		Certificates: certificatesOf(w.GetCertificates()),
	}
	if ipl.Validated = ipl.Complete() && ipl.Mode != vboot.CCW && ipl.Failures == 0; ipl.WaitCode != "" {
		ipl.PSW = ipl.WaitCode.PSW(ipl.WaitReason)
	}
	for _, f := range failures {
		ipl.Entries = append(ipl.Entries, failureOf(w, f))
	}
	described.IPL = ipl
	return described
}

// Complete reports whether the IPL ran to its end, which in audit mode it does despite failures.
func (i *IPL) Complete() bool { return !i.Ended.IsZero() && i.WaitCode == "" && i.Cause == "" }

func failureOf(ipl *api.Ipl, f *api.BootFailure) Failure {
	described := smf.BootFailure{
		DataSet: names.DataSet(f.GetDataSet()), Volume: names.Volume(ipl.GetVolume()), Reason: vboot.Reason(f.GetReason()),
		Failed: timeOf(f.GetFailed()), InDataSet: ipl.GetFailuresByDataSet()[f.GetDataSet()], Signed: timeOf(f.GetSigned()),
		LoaderError: vboot.LoaderError(f.GetLoaderError()), LoaderComponent: uint16(f.GetLoaderComponent()),
	}
	copy(described.Module[:], f.GetModule())
	copy(described.KeyID[:], f.GetKeyId())
	copy(described.Fingerprint[:], f.GetFingerprint())
	return Failure{described, vboot.Phase(f.GetPhase())}
}

func certificateOf(x *api.CertificateExtract) Certificate {
	c := Certificate{Name: x.GetName(), NotBefore: timeOf(x.GetNotBefore()), NotAfter: timeOf(x.GetNotAfter()), Uses: x.GetUses(), Discard: vboot.Discard(x.GetDiscard())}
	copy(c.Fingerprint[:], x.GetFingerprint())
	copy(c.KeyID[:], x.GetKeyId())
	return c
}

func certificatesOf(extracts []*api.CertificateExtract) (all []Certificate) {
	for _, x := range extracts {
		all = append(all, certificateOf(x))
	}
	return all
}

func pagingOf(p *api.Paging) Paging { return Paging{p.GetScmBytes(), p.GetPlpaDataSet()} }

// timeOf keeps to the years that JSON can hold, since a signing time is whatever a damaged module says.
func timeOf(t *timestamppb.Timestamp) time.Time {
	if !t.IsValid() {
		return time.Time{}
	}
	return t.AsTime()
}

// sorted returns the certificates that an IPL could use, and the others.
func (i *IPL) sorted() (valid, discarded []Certificate) {
	for _, c := range i.Certificates {
		if c.Discard == 0 {
			valid = append(valid, c)
		} else {
			discarded = append(discarded, c)
		}
	}
	return valid, discarded
}

// SMF returns the IPL's records of type 90 subtype 42. One in CCW mode has none.
func (i *IPL) SMF() ([]smf.Record, error) {
	if i.Mode == vboot.CCW {
		return nil, nil
	}
	b := smf.Boot{Header: smf.Header{Time: i.Began, System: string(i.LPAR)}, Mode: i.Mode, FailureCount: uint32(i.Failures), Untracked: uint32(i.Failures - len(i.Entries))}
	b.Certificates, b.Discarded = i.sorted()
	for _, f := range i.Entries {
		b.Failures = append(b.Failures, f.BootFailure)
	}
	return b.Records()
}
