package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/clients/internal/doctor"
	"github.com/keyplex/keyplex/clients/keyplex"
)

func (a *app) doctorCommand() *cobra.Command {
	return leaf("doctor", "Find what is wrong with the profile, the clocks or the nodes, and say what to do", "keyplex doctor\nkeyplex doctor --profile alice.toml",
		func(ctx context.Context, _ []string) error {
			a.config.Profile = cmp.Or(a.config.Profile, os.Getenv(keyplex.ProfileVariable))
			result := doctor.Examine(ctx, a.config)
			if err := ctx.Err(); err != nil {
				return err
			}
			err := report(a, result, func(w io.Writer) {
				for _, f := range result.Findings {
					row(w, string(f.Verdict), f.Subject, f.Detail)
					if f.Remedy != "" {
						fmt.Fprintf(w, "\t\tnext: %s\n", printable(f.Remedy))
					}
				}
			})
			if err == nil && !result.Healthy {
				return returnCode(1)
			}
			return err
		})
}
