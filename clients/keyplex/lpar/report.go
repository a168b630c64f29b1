package lpar

import (
	"fmt"
	"slices"
	"strings"

	"github.com/keyplex/keyplex/protocol/codesig"
	"github.com/keyplex/keyplex/protocol/vboot"
)

const reportTime = "2006/01/02 15:04:05"

// Report returns the lines of IEAVBPRT's SUMMARY or DETAIL report, with times in
// UTC. Its return code is 0 if all is well, 2 if there was no validated boot, and
// otherwise 4. The IPL may be nil.
func (i *IPL) Report(detail bool) (lines []string, returnCode int) {
	r := report{IPL: i, detail: detail}
	r.add("IEAVB001I Validated Boot Information")
	if i == nil || i.Mode == vboot.CCW {
		r.add("IEAVB008I Validated Boot is not in effect")
		return r.lines, 2
	}
	r.add("  LPAR %s, %s mode, IPL at %s", i.LPAR, i.Mode, i.Began.Format(reportTime))
	if i.WaitCode != "" {
		r.add("  Wait state %s, reason %03X. PSW %s", i.WaitCode, i.WaitReason, i.PSW)
	} else if !i.Complete() {
		outcome, _ := i.Conclusion()
		r.add("  %s", outcome)
	}
	valid, discarded := i.sorted()
	r.audit(len(valid))
	r.certificates(valid, "IEAVB005I Valid Certificates", "IEAVB004I There are no valid certificates")
	r.certificates(discarded, "IEAVB007I Discarded Certificates", "IEAVB006I No certificates were discarded")

	enforce := i.Mode == vboot.Enforce
	if i.Paging.PLPADataSet && i.Phase >= vboot.NIP {
		r.add("IEAVB011I The LPAR has a PLPA page data set, which enforce mode %s.", map[bool]string{true: "did not use", false: "would not use"}[enforce])
	}
	if i.scmShort() {
		r.add("IEAVB012I Storage-class memory cannot hold the LPA%s.", map[bool]string{false: ", so enforce mode would stop"}[enforce])
	}
	if !i.Validated {
		returnCode = 4
	}
	return r.lines, returnCode
}

type report struct {
	*IPL
	detail bool
	lines  []string
}

func (r *report) add(format string, args ...any) {
	r.lines = append(r.lines, fmt.Sprintf(format, args...))
}

func (r *report) addDetail(format string, args ...any) {
	if r.detail {
		r.add(format, args...)
	}
}

func (r *report) audit(validCertificates int) {
	var dataSets [][]Failure
	for rest := r.Entries; len(rest) > 0; {
		n := slices.IndexFunc(rest, func(f Failure) bool { return f.DataSet != rest[0].DataSet })
		if n < 0 {
			n = len(rest)
		}
		dataSets, rest = append(dataSets, rest[:n]), rest[n:]
	}
	r.add("IEAVB003I Audit Information")
	if validCertificates == 0 {
		r.add("  There are no valid certificates")
	}
	r.add("  Total verification failures: %d", r.Failures)
	if untracked := r.Failures - len(r.Entries); untracked > 0 {
		r.add("  Failures that were only counted: %d", untracked)
	}
	r.addDetail("  Number of DSNEs: %d", len(dataSets))
	r.addDetail("  Number of DSNE ModEs: %d", len(r.Entries))
	if dataSets == nil {
		r.add("  No dataset information is available")
	}
	for _, failures := range dataSets {
		first := failures[0]
		if first.DataSet == "" {
			first.DataSet = "*"
		}
		r.add("  DSN(VOL): %s(%s)", first.DataSet, first.Volume)
		r.add("    Total DSN verification failures: %d", first.InDataSet)
		if r.addDetail("    Number of DSNE ModEs: %d", len(failures)); !r.detail {
			r.add("    Modname  Reason")
		}
		for _, f := range failures {
			r.failure(f)
		}
	}
}

func (r *report) failure(f Failure) {
	name := f.Module.String()
	if stem, cut := strings.CutSuffix(name, "{"); cut { // X'C0'
		name = stem + "*"
	}
	if !r.detail {
		r.add("    %-8s %s", name, f.Reason)
		return
	}
	r.add("    Modname: %s", name)
	r.add("      Reason: %s", f.Reason)
	r.add("      Fetch Type: %s", f.Phase)
	r.add("      Number of failures: 1") // each module is fetched once
	r.add("      When first failed: %s", f.Failed.Format(reportTime))
	if f.HasSignature() {
		if at := slices.IndexFunc(r.Certificates, func(c Certificate) bool { return c.Discard == 0 && c.KeyID == f.KeyID }); at >= 0 {
			r.add("      Cert Name: %s", r.Certificates[at].Name)
		}
		r.add("      Key ID: %s", codesig.Words(f.KeyID[:], "_"))
		r.add("      When signed: %s", f.Signed.Format(reportTime))
	}
	if f.LoaderError != 0 {
		r.add("      Machine loader error info: %08X %04X", uint32(f.LoaderError), f.LoaderComponent)
	}
}

func (r *report) certificates(all []Certificate, heading, none string) {
	if all == nil {
		heading = none
	}
	r.add("%s", heading)
	for _, c := range all {
		if r.add("  Name: %s", c.Name); c.Discard == 0 {
			r.add("    Successful uses: %d", c.Uses)
		} else {
			r.add("    Reason: %s", c.Discard)
		}
		r.addDetail("    Key ID: %s", codesig.Words(c.KeyID[:], "_"))
		r.addDetail("    Valid as of: %s", c.NotBefore.Format(reportTime))
		r.addDetail("    Expiration: %s", c.NotAfter.Format(reportTime))
	}
}
