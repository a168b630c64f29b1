package lpar

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/keyplex/keyplex/protocol/vboot"
)

// Messages returns what z/OS would write on the console during the IPL.
func (i *IPL) Messages() (lines []string) {
	if i.Mode == vboot.CCW {
		return nil
	}
	say := func(when bool, format string, args ...any) {
		if when {
			lines = append(lines, fmt.Sprintf(format, args...))
		}
	}
	valid, discarded := i.sorted()
	for _, c := range discarded {
		say(true, "IEA980I CERTIFICATE %s NOT USED: %s", c.Name, c.Discard)
	}
	say(len(valid) == 0, "IEA981I VALIDATED BOOT FOR Z/OS ERROR: No valid certificates")

	enforce, paging := i.Mode == vboot.Enforce, i.Phase >= vboot.NIP
	say(i.Dump && i.WaitCode == "", "AMD128I List-Directed Dump. Validated Boot: %s", strings.ToUpper(string(i.Mode[:1]))+string(i.Mode[1:]))
	say(paging && i.Paging.PLPADataSet && enforce, "ILR041I VALIDATED BOOT - ENFORCE MODE IGNORES THE PLPA PAGE DATA SET")
	say(paging && i.Paging.PLPADataSet && !enforce, "ILR042I VALIDATED BOOT - ENFORCE MODE WOULD IGNORE THE PLPA PAGE DATA SET")
	say(i.WaitCode == vboot.WaitNoSCM, "IAR079W VALIDATED BOOT - THERE IS NO STORAGE-CLASS MEMORY, AND ENFORCE MODE NEEDS IT")
	say(paging && !enforce && i.Paging.SCMBytes == 0, "IAR078I VALIDATED BOOT - THERE IS NO STORAGE-CLASS MEMORY. ENFORCE MODE WOULD STOP.")
	say(!enforce && i.Paging.SCMBytes > 0 && i.scmShort(), "ILR043I VALIDATED BOOT - THE LPA OVERFLOWS STORAGE-CLASS MEMORY. ENFORCE MODE WOULD STOP.")
	say(i.WaitCode == vboot.WaitSCMFull, "IEA935W THE LPA OVERFLOWS STORAGE-CLASS MEMORY")

	if len(i.Entries) > 0 {
		f := i.Entries[0]
		reason := fmt.Sprintf("Reason: %02d", f.Reason)
		if f.Reason == vboot.NotSigned {
			reason = "Not signed"
		}
		say(i.Dump && !enforce, "AMD129I %08X %04X %s", uint32(f.LoaderError), f.LoaderComponent, f.Reason)
		say(enforce, "CSV050I Signature verification failed for module %s in dataset %s. %s", f.Module, cmp.Or(f.DataSet, "(IPL text)"), reason)
	}
	say(i.WaitCode != "", "Wait state %s, reason %03X. PSW %s", i.WaitCode, i.WaitReason, i.PSW)
	return lines
}

func (i *IPL) scmShort() bool {
	return i.Phase >= vboot.NIP && (i.Paging.SCMBytes == 0 || i.LPABytes > i.Paging.SCMBytes)
}

// Conclusion says in plain words how the IPL ended, and what to do if that was not well.
func (i *IPL) Conclusion() (outcome, remedy string) {
	trust := fmt.Sprintf("an administrator can run: keyplex lpar trust %s CERT.pem", i.LPAR)
	switch {
	case i.Validated:
		return fmt.Sprintf("LPAR %s has booted in %s mode. Modules validated: %d.", i.LPAR, i.Mode, i.Modules), ""
	case i.Complete() && i.Mode == vboot.CCW:
		return fmt.Sprintf("LPAR %s has booted, and nothing was validated.", i.LPAR), ""
	case i.Complete():
		return fmt.Sprintf("LPAR %s has booted in audit mode, but %d of %d modules failed validation.", i.LPAR, i.Failures, i.Modules), "see keyplex ieavbprt"
	case i.WaitCode == "":
		return fmt.Sprintf("LPAR %s has not finished its IPL: %s.", i.LPAR, cmp.Or(i.Cause, "it is still loading")), ""
	case i.WaitCode != vboot.WaitValidation:
		return fmt.Sprintf("LPAR %s has stopped: its storage-class memory cannot hold the LPA.", i.LPAR),
			fmt.Sprintf("an administrator can run: keyplex lpar set %s --scm 16GiB", i.LPAR)
	case len(i.Entries) == 0:
		return fmt.Sprintf("LPAR %s has stopped: it trusts no certificate that can be used.", i.LPAR), trust
	}
	switch f := i.Entries[0]; {
	case f.Reason == vboot.NoMatchingKey, f.LoaderError == vboot.LoaderNoKey:
		return fmt.Sprintf("LPAR %s has stopped: it does not trust the signer of %s.", i.LPAR, f.subject()), "if it should, " + trust
	case f.Reason == vboot.Overlay:
		return fmt.Sprintf("LPAR %s has stopped: %s is an overlay, which cannot be signed.", i.LPAR, f.subject()), "take it out of the library"
	case f.Reason == vboot.NotSigned:
		return fmt.Sprintf("LPAR %s has stopped: %s is not signed.", i.LPAR, f.subject()), "sign the libraries with keyplex iewsign, and run keyplex sysres build again"
	default:
		return fmt.Sprintf("LPAR %s has stopped: %s is not as it was signed (%s).", i.LPAR, f.subject(), f.Reason),
			"build the volume again from good copies; --mode audit lists every failure"
	}
}

func (f Failure) subject() string {
	switch f.LoaderComponent {
	case 0:
		return fmt.Sprintf("module %s in %s", f.Module, f.DataSet)
	case 1:
		return "the IPL text"
	default:
		return "the volume's label"
	}
}

// Info returns the lines of DISPLAY IPLINFO that an emulated LPAR has.
func (i *IPL) Info(now time.Time) []string {
	mode := "NO"
	if i.Mode != vboot.CCW {
		mode = strings.ToUpper(string(i.Mode)) + ",INACTIVE"
	}
	return []string{
		"IEE254I " + now.Format("15.04.05") + " IPLINFO DISPLAY",
		" SYSTEM IPLED AT " + i.Ended.In(now.Location()).Format("15.04.05 ON 01/02/2006"),
		" VALIDATED BOOT: " + mode,
		" IPL DEVICE: VOLUME(" + string(i.Volume) + ")",
	}
}
