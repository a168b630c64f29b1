package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"strconv"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/clients/keyplex/lpar"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/codesig"
	"github.com/keyplex/keyplex/protocol/names"
)

func (a *app) lparCommand() *cobra.Command {
	cmd := group("lpar", "Start and list LPARs, and say whose code they boot",
		a.lparStart(), a.lparList(), a.lparShow(), a.lparTrust(), a.lparUntrust(), a.lparSet(), a.lparGate(), a.lparInfo(), a.lparSMF())
	cmd.Long = `An LPAR is one of the systems that share the cluster, and each profile is for one of them. To boot
one, or IPL it, is to check the signature of every program on its boot volume: see keyplex sysres.`
	return cmd
}

func (a *app) lparTrust() *cobra.Command {
	var name string
	cmd := a.connected("trust LPAR CERT.pem", "Let an LPAR boot what a certificate has signed", "keyplex lpar trust SYS1 signer.pem",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			certificates, err := readCertificates(args[1:])
			if err != nil {
				return err
			}
			if len(certificates) > 1 {
				return codes.Invalid.Because("%s has %d certificates", args[1], len(certificates)).Try("give the signer's own by itself; an LPAR follows no chain")
			}
			added, err := lpar.New(c).Trust(ctx, names.LPAR(args[0]), name, certificates[0])
			switch {
			case err != nil:
				return err
			case added.Discard != 0:
				return say(a, added, "Added '%s' to LPAR %s, but an IPL would discard it now: %s.", added.Name, names.Fold(args[0]), added.Discard)
			}
			return say(a, added, "LPAR %s trusts '%s' from its next IPL on.", names.Fold(args[0]), added.Name)
		})
	cmd.Flags().StringVar(&name, "name", "", "its `name` in the store (default: its subject)")
	return cmd
}

func (a *app) lparUntrust() *cobra.Command {
	return a.connected("untrust LPAR CERT", "Withdraw a certificate, given as its file, name or fingerprint", "keyplex lpar untrust SYS1 signer.pem",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			which := args[1]
			if _, err := os.Stat(which); err == nil {
				certificates, err := readCertificates(args[1:])
				if err != nil {
					return err
				}
				which = fmt.Sprintf("%x", codesig.FingerprintOf(certificates[0]))
			}
			l, err := lpar.New(c).Withdraw(ctx, names.LPAR(args[0]), which)
			if err != nil {
				return err
			}
			return say(a, l, "Withdrew the certificate. %s", gateOf(l.Name, l.GateClosed))
		})
}

func gateOf(name names.LPAR, closed string) string {
	if closed == "" {
		return fmt.Sprintf("LPAR %s may use boot-gated keys.", name)
	}
	return fmt.Sprintf("LPAR %s %s, so it may not use boot-gated keys.", name, closed)
}

func (a *app) lparSet() *cobra.Command {
	var (
		scm  *uint64
		plpa *bool
	)
	cmd := a.connected("set LPAR", "Change where an LPAR keeps its link pack area, from its next IPL on", "keyplex lpar set SYS1 --scm 2GiB --plpa=false",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			l, err := lpar.New(c).Configure(ctx, names.LPAR(args[0]), scm, plpa)
			if err != nil {
				return err
			}
			return say(a, l, "LPAR %s has %s.", l.Name, pagingOf(l.Paging))
		})
	cmd.Flags().Func("scm", "the `size` of its storage-class memory, which is 16GiB at first", func(text string) error {
		size, err := humanize.ParseBytes(text)
		scm = &size
		return err
	})
	cmd.Flags().BoolFunc("plpa", "it has a PLPA page data set, which enforce mode ignores", func(text string) error {
		has, err := strconv.ParseBool(text)
		plpa = &has
		return err
	})
	return cmd
}

func pagingOf(p lpar.Paging) string {
	return fmt.Sprintf("%s of storage-class memory, and %s PLPA page data set", humanize.IBytes(p.SCMBytes), map[bool]string{true: "a", false: "no"}[p.PLPADataSet])
}

func (a *app) lparGate() *cobra.Command {
	var (
		class = names.ClassKeys
		off   bool
	)
	cmd := a.connected("gate LABEL", "Keep a key for LPARs that are running from a validated boot in enforce mode", "keyplex lpar gate PAYROLL.KEY",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			notes, err := lpar.New(c).GateWithNotes(ctx, class, names.Profile(args[0]), !off)
			if err != nil {
				return err
			}
			result := struct {
				Gated bool     `json:"gated"`
				Notes []string `json:"notes,omitempty"`
			}{Gated: !off, Notes: notes}
			verb := "demands"
			if off {
				verb = "does not demand"
			}
			return report(a, result, func(w io.Writer) {
				row(w, fmt.Sprintf("Profile %s %s %s a validated boot.", names.Fold(string(class)), names.Fold(args[0]), verb))
				for _, note := range notes {
					row(w, note)
				}
			})
		})
	wordFlag(cmd, &class, "class", "the profile's `class`: CSFKEYS (the default), or for a ring RDATALIB, or for a token CRYPTOZ")
	cmd.Flags().BoolVar(&off, "undo", false, "take the demand away")
	return cmd
}

func (a *app) lparList() *cobra.Command {
	lpars := listing[lpar.LPAR]{"lpars", "LPAR\tSTATE\tLAST IPL\tMODE\tMODULES\tFAILURES\tWAIT\tGATED KEYS", "No LPAR has a certificate or has had an IPL.", func(l lpar.LPAR) []string {
		cells := []string{string(l.Name), string(l.State), "", "", "", "", "", map[bool]string{true: "open", false: "closed"}[l.GateClosed == ""]}
		if i := l.IPL; i != nil {
			copy(cells[2:], []string{moment(i.Began), string(i.Mode), strconv.Itoa(i.Modules), strconv.Itoa(i.Failures)})
			if i.WaitCode != "" {
				cells[6] = fmt.Sprintf("%s-%03X", i.WaitCode, i.WaitReason)
			}
		}
		return cells
	}}
	return a.connected("list", "List the LPARs, with their states and last IPLs", "keyplex lpar list",
		func(ctx context.Context, c *keyplex.Client, _ []string) error {
			return lpars.show(a, lpar.New(c).List(ctx))
		})
}

func (a *app) lparShow() *cobra.Command {
	return a.connected("show [LPAR]", "Describe an LPAR and the certificates that it trusts", "keyplex lpar show SYS1",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			l, err := lpar.New(c).Get(ctx, names.LPAR(args[0]))
			if err != nil {
				return err
			}
			return report(a, l, func(w io.Writer) {
				row(w, fmt.Sprintf("LPAR %s is %s. It has %s.", l.Name, l.State, pagingOf(l.Paging)))
				if row(w, gateOf(l.Name, l.GateClosed)); l.IPL != nil {
					outcome, _ := l.IPL.Conclusion()
					row(w, outcome)
				}
				fmt.Fprintln(w, "CERTIFICATE\tEXPIRES\tDISCARDED\tFINGERPRINT")
				for _, c := range l.Store {
					discard := ""
					if c.Discard != 0 {
						discard = c.Discard.String()
					}
					row(w, c.Name, c.NotAfter.Format(time.DateOnly), discard, fmt.Sprintf("%x", c.Fingerprint))
				}
			})
		})
}
