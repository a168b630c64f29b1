package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/clients/internal/output"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/clients/keyplex/lpar"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/names"
)

// The exit statuses of an IPL, and of IEAVBPRT.
const (
	bootAudited returnCode = 4
	bootStopped returnCode = 8
	badParm     returnCode = 8
	badSysprint returnCode = 12
)

func iplFlags(cmd *cobra.Command, o *lpar.Options) *cobra.Command {
	wordFlag(cmd, &o.Mode, "mode", "the `mode`: enforce (the default) stops at the first failure, audit records all, ccw validates nothing, auto repeats the last")
	cmd.Flags().BoolVar(&o.CLPA, "clpa", false, "in ccw mode, build the link pack area anew, as the others always do")
	return cmd
}

func (a *app) iplCommand() *cobra.Command {
	var o lpar.Options
	cmd := a.connected("ipl DIR", "Boot your LPAR from a volume, and validate every module on it", "keyplex ipl sysres --mode audit",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			system, err := a.boot(ctx, c, args[0], o)
			if err == nil && system.Failures > 0 {
				return bootAudited
			}
			return err
		})
	cmd.Long = `An IPL ends whatever ran on the LPAR. To stay running afterwards, use keyplex lpar start instead.
The exit status is 4 if modules failed in audit mode, and 8 for a wait state.`
	return iplFlags(cmd, &o)
}

// boot reports an IPL, and fails if it stopped.
func (a *app) boot(ctx context.Context, c *keyplex.Client, dir string, o lpar.Options) (*lpar.System, error) {
	system, err := lpar.New(c).IPL(ctx, dir, o)
	if err != nil {
		return nil, err
	}
	outcome, remedy := system.Conclusion()
	messages := append([]string{}, system.Messages()...)
	err = report(a, struct {
		*lpar.IPL
		Messages []string `json:"messages"`
	}{system.IPL, messages}, func(w io.Writer) { printLines(w, append(messages, outcome)) })
	if remedy != "" {
		fmt.Fprintln(os.Stderr, "next:", remedy)
	}
	if err == nil && !system.Complete() {
		err = bootStopped
	}
	return system, err
}

func printLines(w io.Writer, lines []string) {
	for _, line := range lines {
		fmt.Fprintln(w, printable(line))
	}
}

func (a *app) lparStart() *cobra.Command {
	var o lpar.Options
	return iplFlags(a.connected("start DIR", "Boot your LPAR, and keep it in the sysplex until this program is stopped", "keyplex lpar start sysres --mode enforce &",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			system, err := a.boot(ctx, c, args[0], o)
			if err != nil {
				return err
			}
			tell := func(state lpar.State, m lpar.Membership, text string) {
				if !a.json {
					fmt.Println(printable(text))
					return
				}
				_ = json.NewEncoder(os.Stdout).Encode(struct { // nobody need be listening for the LPAR to run
					State lpar.State `json:"state"`
					lpar.Membership
				}{state, m})
			}
			err = system.Run(ctx, func(m lpar.Membership) {
				if m.Trouble != "" {
					tell(lpar.Gone, m, fmt.Sprintf("LPAR %s is out of touch, and keeps trying: %s.", system.LPAR, m.Trouble))
				} else {
					tell(lpar.Active, m, fmt.Sprintf("ready: LPAR %s is in the sysplex. %s", system.LPAR, gateOf(system.LPAR, m.GateClosed)))
				}
			})
			if err == nil {
				tell(lpar.Left, lpar.Membership{GateClosed: "has left"}, fmt.Sprintf("LPAR %s has left the sysplex.", system.LPAR))
			}
			return err
		}), &o)
}

func (a *app) ieavbprtCommand() *cobra.Command {
	var parm, sysprint string
	cmd := a.connected("ieavbprt [LPAR]", "Report on an LPAR's last validated boot, even one that stopped", "keyplex ieavbprt --parm DETAIL",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			if parm = names.Fold(parm); parm != "SUMMARY" && parm != "DETAIL" {
				a.complain(codes.Invalid.Because("there is no report %.40q", parm).Try("give --parm SUMMARY or --parm DETAIL"))
				return badParm
			}
			l, err := lpar.New(c).Get(ctx, names.LPAR(args[0]))
			if err != nil {
				return err
			}
			lines, code := l.IPL.Report(parm == "DETAIL")
			if sysprint != "-" {
				var text bytes.Buffer
				printLines(&text, lines)
				if err := output.Replace(sysprint, text.Bytes()); err != nil {
					a.complain(err)
					return badSysprint
				}
				lines = []string{"The report is in " + sysprint + "."}
			}
			err = report(a, struct {
				ReturnCode int `json:"return_code"`
				*lpar.IPL
			}{code, l.IPL}, func(w io.Writer) { printLines(w, lines) })
			if err == nil && code != 0 {
				return returnCode(code)
			}
			return err
		})
	cmd.Long = "The exit status is 0 if all passed, 2 if the boot was not a validated one, 4 if there is something to see,\n8 for a wrong --parm, and 12 if --sysprint cannot be written."
	cmd.Flags().StringVar(&parm, "parm", "SUMMARY", "the `report`: SUMMARY or DETAIL")
	cmd.Flags().StringVar(&sysprint, "sysprint", "-", "write it to this `file`")
	return cmd
}

func lastIPL(ctx context.Context, c *keyplex.Client, name string) (*lpar.IPL, error) {
	l, err := lpar.New(c).Get(ctx, names.LPAR(name))
	if err == nil && l.IPL == nil {
		err = codes.NotReady.Because("LPAR %s has had no IPL", l.Name).Try("boot it with keyplex ipl DIR")
	}
	return l.IPL, err
}

func (a *app) lparInfo() *cobra.Command {
	return a.connected("iplinfo [LPAR]", "Show how an LPAR was booted, as DISPLAY IPLINFO does", "keyplex lpar iplinfo SYS1",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			ipl, err := lastIPL(ctx, c, args[0])
			if err != nil {
				return err
			}
			if outcome, _ := ipl.Conclusion(); !ipl.Complete() {
				return codes.NotReady.Because("%s", strings.TrimSuffix(outcome, ".")).Try("see keyplex ieavbprt %s", ipl.LPAR)
			}
			return report(a, ipl, func(w io.Writer) { printLines(w, ipl.Info(time.Now())) })
		})
}

func (a *app) lparSMF() *cobra.Command {
	return a.connected("smf LPAR FILE", "Write the SMF records, type 90 subtype 42, of an LPAR's last IPL", "keyplex lpar smf SYS1 boot.smf",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			ipl, err := lastIPL(ctx, c, args[0])
			if err != nil {
				return err
			}
			records, err := ipl.SMF()
			if err != nil {
				return err
			}
			var dump []byte
			for _, r := range records {
				dump = append(dump, r...)
			}
			a.reported = args[1] == "-"
			if err := output.Replace(args[1], dump); err != nil {
				return err
			}
			return say(a, map[string]int{"records": len(records)}, "Records written: %d.", len(records))
		})
}
