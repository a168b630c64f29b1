package iewsign

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/keyplex/keyplex/protocol/codesig"
	"github.com/keyplex/keyplex/protocol/loadmod"
)

var explanations = map[loadmod.Flaw]string{
	loadmod.RecordsLost:          "The signing records are lost or cut, as by IEBCOPY's COPYMOD.",
	loadmod.BadSubtype:           "A signing record has an unknown subtype.",
	loadmod.BadRecordVersion:     "A signing record has an unknown version.",
	loadmod.BadFlags:             "A signing record has wrong flags.",
	loadmod.BadRecordLength:      "A signing record has a wrong length.",
	loadmod.BadRecordReserved:    "A signing record's reserved field is not zero.",
	loadmod.BadSignatureType:     "The signature has an unknown type.",
	loadmod.BadSignatureVersion:  "The signature has an unknown version.",
	loadmod.BadSignatureLength:   "The signature has a wrong length.",
	loadmod.BadSignatureReserved: "The signature's reserved bytes are not zero.",
	loadmod.BadAlgorithm:         "The signature names an unknown algorithm.",
	loadmod.Modified:             "The hash is wrong: the module has changed since it was signed.",
	loadmod.DirectoryChanged:     "A name, alias or attribute has changed. See the messages.",
	UnknownSigner:                "None of the certificates given has the signer's key ID.",
	FalseSignature:               "The signature was not made by the certificate that it names.",
}

// Print writes the result as IEWSIGN lays out SYSPRINT.
func (r *Result) Print(w io.Writer) error {
	p := printer{bufio.NewWriter(w)}
	p.line("Invocation parameters: %.1024s", strings.ToUpper(r.parm))
	if r.Action != "" {
		p.line("Execution  parameters: %s", r.parameters)
	}
	if r.Input != nil {
		const columns = "%-9s %-45s %-8s %v"
		p.heading(columns, "DD", "Data Set Name", "Volume", "Block Size")
		for i, s := range []*Summary{r.Input, r.Output} {
			if s != nil {
				p.line(columns, []string{"INFILE", "OUTFILE"}[i], cmp.Or(s.DataSet, s.Path), s.Volume, s.BlockSize)
			}
		}
		p.summary("INFILE", r.Input)
	}
	if r.selection != nil {
		r.printProcessing(p)
	}
	p.line("")
	for _, m := range r.Messages {
		p.line("%s", m)
	}
	p.line("Task completed with RC=%d.", r.ReturnCode)
	return p.Flush()
}

func (r *Result) printProcessing(p printer) {
	if s := r.selection; r.parameters.verbose == "YES" {
		p.modules("in INFILE with STATE="+string(r.parameters.state), s.inState)
		p.filter("Including", "INCLUDE", s.include)
		p.modules("selected after INCLUDing", s.afterInclude)
		p.filter("Excluding", "EXCLUDE", s.exclude)
		p.modules("selected after EXCLUDing", s.afterExclude)
	}
	switch {
	case len(r.Members) == 0:
	case r.Action != Report:
		p.heading("%s results:", map[Action]string{Sign: "Signing", Unsign: "Unsigning"}[r.Action])
		for _, m := range r.Members {
			p.line("%-9s %s", m.Name, either(m.ErrorID == "", "Successful", "Failed"))
		}
	case r.parameters.level == 1:
		p.heading("%-9s %s", "Name", "Signed")
		for _, m := range r.Members {
			p.line("%-9s %s", m.Name, either(m.Signed, "Yes", "No"))
		}
	default:
		p.details(r.Members)
	}
	if r.Output != nil {
		p.summary("OUTFILE", r.Output)
	}
	p.heading("Processing summary of selected primary members:")
	p.count("Selected", r.Selected)
	p.count("Processed", len(r.Members))
	p.count("Processed successfully", len(r.Members)-r.Failed)
	p.count("Processed with error", r.Failed)
}

type printer struct{ *bufio.Writer }

// line keeps what came from a file from steering a terminal.
func (p printer) line(format string, args ...any) {
	fmt.Fprintln(p, strings.TrimRight(strings.Map(func(r rune) rune {
		return either(unicode.IsGraphic(r), r, unicode.ReplacementChar)
	}, fmt.Sprintf(format, args...)), " "))
}

func (p printer) heading(format string, args ...any) {
	p.line("")
	p.line(format, args...)
}

func (p printer) count(what string, n int) { p.line("%10s%-26s %6d", "", what, n) }

func (p printer) summary(dd string, s *Summary) {
	p.heading("%s summary:", dd)
	p.count("Unsigned primary members", s.UnsignedMembers)
	p.count("Unsigned aliases", s.UnsignedAliases)
	p.count("Signed   primary members", s.SignedMembers)
	p.count("Signed   aliases", s.SignedAliases)
	p.count("Non-LM   members", s.NotModules)
	p.count("Overlay       LM", s.Overlays)
	p.count("Zero-TEXT     LM", s.WithoutText)
}

func (p printer) modules(which string, modules []loadmod.Module) {
	p.heading("Member/Alias(es) %s", which)
	p.line("%-11s %s", "Member", "Alias(es)")
	for _, m := range modules {
		line := fmt.Sprintf("%-11s", m.Name())
		for i, alias := range m.Aliases() {
			if i > 0 && i%12 == 0 {
				p.line("%s", line)
				line = fmt.Sprintf("%11s", "")
			}
			line = fmt.Sprintf("%s %-8s", line, alias)
		}
		p.line("%s", line)
	}
}

func (p printer) filter(verb, dd string, f filter) {
	p.heading("%s members specified in %s ...", verb, dd)
	for _, line := range either(len(f.lines) > 0, f.lines, []string{"<NONE>"}) {
		p.line("%s", line)
	}
}

func (p printer) details(members []Member) {
	const columns = "%-8s %-8s %-19s %-4s %-6s %-7s %-19s %-4s %s"
	var signers []*Signature
	flaws, indexes := map[loadmod.Flaw]int{}, map[codesig.Fingerprint]string{}
	p.heading(columns, "Name", "Size", "Link date/time", "Rel", "Signed", "ErrorID", "Sign date/time", "ALG", "Cert-Index")
	for _, m := range members {
		var signed, algorithm, index string
		if s := m.Signature; s != nil {
			if indexes[s.Fingerprint] == "" {
				signers = append(signers, s)
				indexes[s.Fingerprint] = fmt.Sprintf("INDEX%03d", len(signers))
			}
			signed, algorithm, index = stamp(s.Time), fmt.Sprintf("%02X%02X", codesig.SHA512, codesig.ECDSAP521), indexes[s.Fingerprint]
		}
		if m.ErrorID != "" {
			flaws[m.ErrorID]++
		}
		p.line(columns, m.Name, fmt.Sprintf("%08X", m.Size), stamp(m.Linked), m.Release, either(m.Signed, "Yes", "No"), m.ErrorID, signed, algorithm, index)
	}

	if len(flaws) > 0 {
		p.heading("ErrorID Number Error explanations")
	}
	for _, flaw := range slices.Sorted(maps.Keys(flaws)) {
		p.line("%-7s %6d %s", flaw, flaws[flaw], explanations[flaw])
	}
	if len(signers) > 0 {
		p.heading("Algorithm ID Hash algorithm Sign algorithm")
		p.line("%02X%02X         SHA2-512       ECDSA-P521", codesig.SHA512, codesig.ECDSAP521)
		p.heading("Certificate summary:")
	}
	for _, s := range signers {
		p.line("Cert-Index:       %s", indexes[s.Fingerprint])
		p.line("Subject KeyID:    %s", codesig.Words(s.KeyID[:], " "))
		p.line("Cert Fingerprint: %s", codesig.Words(s.Fingerprint[:], " "))
	}
}

func stamp(t time.Time) string { return either(t.IsZero(), "", t.Format(time.DateTime)) }

func either[T any](condition bool, yes, no T) T {
	if condition {
		return yes
	}
	return no
}

// Conclusion says in a sentence what was done, or how far a report can be relied on.
func (r *Result) Conclusion() string {
	signed, verified := 0, 0
	for _, m := range r.Members {
		signed += either(m.Signed, 1, 0)
		verified += either(m.Signature != nil && m.Signature.Verified, 1, 0)
	}
	switch {
	case r.Output != nil:
		return fmt.Sprintf("Modules %s: %d. The library is in %s.", either(r.Action == Sign, "signed", "unsigned"), len(r.Members)-r.Failed, r.Output.Path)
	case r.Action != Report || r.selection == nil:
		return "No file was changed."
	case r.verifying:
		return fmt.Sprintf("Modules whose signatures verify: %d of %d.", verified, r.Selected)
	case r.parameters.level < 3:
		return fmt.Sprintf("Modules marked as signed: %d of %d. To check their hashes give --level 3, and for their signatures --cert.", signed, r.Selected)
	}
	return fmt.Sprintf("Modules marked as signed: %d of %d, of which %d have errors. To check who signed them, give --cert.", signed, r.Selected, r.Failed)
}
