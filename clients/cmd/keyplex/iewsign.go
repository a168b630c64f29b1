package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/clients/keyplex/codesign"
	"github.com/keyplex/keyplex/clients/keyplex/iewsign"
	"github.com/keyplex/keyplex/protocol/codesig"
)

type iewsignRun struct {
	*app
	job          iewsign.Job
	parms        []string
	certificates []string
	ring         string
}

func (a *app) iewsignCommand() *cobra.Command {
	r := &iewsignRun{app: a}
	cmd := leaf("iewsign", "Sign, unsign or report on the programs in a load library",
		"keyplex iewsign --action sign --infile A.xmi --outfile B.xmi\n"+
			"keyplex iewsign --action report --infile B.xmi --cert signer.pem\n"+
			"keyplex iewsign --parm Action=Report,ReportLevel=3 --infile B.xmi", r.run)
	cmd.Long = `A load library is an XMIT file, or an IEBCOPY unload on a tape image. Only signing needs a cluster.
The exit status is 0, 4 after warnings, 8 after errors, and 12 if the job could not be done.`

	flags := cmd.Flags()
	flags.StringArrayVar(&r.parms, "parm", nil, "the `parameters` as in JCL, which the six flags that name one spell out")
	for flag, p := range map[string]struct{ keyword, usage string }{
		"action": {"Action", "`what` to do: sign, unsign or report"},
		"state":  {"State", "`which` modules: all (the default), signed or unsigned"},
		"level":  {"ReportLevel", "the `level`: 1 reads the directory (the default), 2 the signing records, 3 also checks the hashes"},
		"rc4lim": {"RC4LIM", "stop at so many `warnings`"},
		"rc8lim": {"RC8LIM", "stop at so many `errors` (default 1, or no limit for a report)"},
	} {
		flags.Func(flag, p.keyword+": "+p.usage, func(value string) error {
			r.parms = append(r.parms, p.keyword+"="+value)
			return nil
		})
	}
	flags.BoolFunc("verbose", "Verbose: show how the modules were selected", func(value string) error {
		r.parms = append(r.parms, "Verbose="+map[string]string{"true": "Yes", "false": "No"}[value])
		return nil
	})
	flags.StringArrayVar(&r.job.Infile, "infile", nil, "the `library` to read")
	flags.StringArrayVar(&r.job.Outfile, "outfile", nil, "the XMIT `file` to write, which may be the same")
	flags.StringArrayVar(&r.job.Include, "include", nil, "take only the modules named in this `file`, one on a line, with * and ?")
	flags.StringArrayVar(&r.job.Exclude, "exclude", nil, "leave out the modules named in this `file`")
	flags.IntVar(&r.job.TapeFile, "file", 0, "the library's `position` on a tape that has several")
	flags.IntVar(&r.job.BlockSize, "blksize", 0, "the block `size` of the library that is written (default: as it is)")
	flags.BoolVar(&r.job.Merge, "merge", false, "as on z/OS, put only the selected modules into the outfile, beside those it has")
	flags.StringArrayVar(&r.certificates, "cert", nil, "have a report verify each signature with the certificates in this `file`")
	flags.StringVar(&r.ring, "ring", "", ringUsage)
	return cmd
}

func (r *iewsignRun) run(ctx context.Context, _ []string) (err error) {
	if r.job.Certificates, err = readCertificates(r.certificates); err != nil {
		return err
	}
	var client *keyplex.Client
	r.job.Parm = strings.Join(r.parms, ",")
	r.job.Signer = func(ctx context.Context) (_ iewsign.Signer, err error) {
		if client, err = keyplex.Open(r.config); err != nil {
			return nil, err
		}
		return codesign.NewSigner(ctx, client, codesign.Options{Format: codesig.FormatKDSA, Ring: r.ring})
	}
	result := iewsign.Run(ctx, r.job)
	if client != nil {
		client.Close()
	}

	r.reported = slices.Contains(r.job.Outfile, "-")
	err = report(r.app, result, func(w io.Writer) {
		_ = result.Print(w) // report has the error when it flushes
		fmt.Fprintln(w, printable(result.Conclusion()))
	})
	if err != nil || result.ReturnCode == 0 {
		return err
	}
	// Scripts often keep only standard error, so the cause goes there too.
	if at := slices.IndexFunc(result.Messages, func(m iewsign.Message) bool { return m.ReturnCode() == result.ReturnCode && m.Remedy != "" }); at >= 0 {
		fmt.Fprintf(os.Stderr, "keyplex: %s\nnext: %s\n", printable(result.Messages[at].Error()), printable(result.Messages[at].Remedy))
	}
	return returnCode(result.ReturnCode)
}
