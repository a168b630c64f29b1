package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/clients/keyplex/lpar"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/layout"
	"github.com/keyplex/keyplex/protocol/recfile"
)

func (a *app) sysresCommand() *cobra.Command {
	var (
		v         lpar.Volume
		textPath  string
		absformat bool
		record    int
		build     *cobra.Command
	)
	build = a.connected("build DIR", "Make a boot volume in a folder, and sign its IPL text",
		"keyplex sysres build sysres --ipl-text boot.bin --nucleus NUCLEUS.xmi --lpa LPALIB.xmi",
		func(ctx context.Context, c *keyplex.Client, args []string) (err error) {
			if !absformat && build.Flags().Changed("ldirts") {
				return usageError(build, "--ldirts chooses a record, and so needs --absformat")
			}
			if len(args) > 1 && v.LPA == nil {
				return usageError(build, "there are too many arguments for: %s", build.UseLine())
			}
			v.LPA = append(v.LPA, args[1:]...) // as in --lpa A.xmi B.xmi
			if v.Text, err = readWhole(textPath, 64<<20); err == nil && absformat {
				v.Text, err = recordToSign(v.Text, record)
			}
			if err != nil {
				return err
			}
			libraries, err := lpar.Build(ctx, c, args[0], v)
			if err != nil {
				return err
			}
			return report(a, map[string][]lpar.Library{"libraries": libraries}, func(w io.Writer) {
				row(w, fmt.Sprintf("Built boot volume %s, with signed IPL text.", args[0]))
				for _, l := range libraries {
					if row(w, string(l.DataSet), fmt.Sprint("modules: ", l.Modules)); l.Unsigned > 0 {
						row(w, fmt.Sprintf("  %d of them are not signed, and will fail validation. Sign them with keyplex iewsign, and build again.", l.Unsigned))
					}
				}
			})
		})
	one := build.Args
	build.Args = func(cmd *cobra.Command, args []string) error { return one(cmd, args[:min(1, len(args))]) }
	flags := build.Flags()
	flags.StringVar(&textPath, "ipl-text", "", "the `file` of the first program to run")
	require(build, "ipl-text")
	flags.StringVar(&v.Nucleus, "nucleus", "", "the signed load `library` of the system's core")
	flags.StringArrayVar(&v.LPA, "lpa", nil, "a signed load `library` of programs that all users share; more may follow")
	flags.BoolVar(&absformat, "absformat", false, "the IPL text is records, each after an RDW, of which one is signed and kept")
	flags.IntVar(&record, "ldirts", 4, "the `number` of that record, 1 to 10")
	flags.StringVar(&v.Ring, "ring", "", ringUsage)
	wordFlag(build, &v.Program, "ldipl", "`what` the IPL text starts: standard (the default) or dump")
	wordFlag(build, &v.Serial, "volume", "the volume's `serial` (default SYSRES)")
	return group("sysres", "Make the volume that an LPAR boots from", build)
}

// recordToSign is ICKDSF's LDIRTS.
func recordToSign(file []byte, number int) (record []byte, err error) {
	if number < 1 || number > 10 {
		return nil, codes.Invalid.Because("--ldirts is %d", number).Try("give 1 to 10")
	}
	records, err := recfile.NewVariableReader(bytes.NewReader(file), recfile.Detect, layout.MaxSpanned)
	for n := 0; n < number && err == nil; n++ {
		if record, err = records.ReadRecord(); errors.Is(err, io.EOF) {
			return nil, codes.Invalid.Because("the IPL text has %d records, and so no record %d", n, number).Try("choose another with --ldirts")
		}
	}
	return record, err
}
