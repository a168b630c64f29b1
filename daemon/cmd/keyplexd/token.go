package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/daemon/internal/config"
	"github.com/keyplex/keyplex/daemon/internal/nodedir"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/protocol/codes"
)

func tokenCommand() *cobra.Command {
	var (
		token      config.Token
		configPath string
		asJSON     bool
	)
	check := &cobra.Command{
		Use:   "check",
		Short: "Find out whether a PKCS#11 token can serve Keyplex",
		Long: `List a token's mechanisms, run known answers on them, and say which features of
Keyplex the token supports. It leaves nothing in the token, and fails unless
all are supported.`,
		Example: "  keyplexd token check --config node1.toml\n  keyplexd token check --module /opt/hsm/libp11.so --token keyplex --pin-file pin",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if configPath != "" {
				cfg, err := config.Load(configPath)
				if err != nil {
					return err
				}
				if err := nodedir.CheckOwner(cfg.Dir); err != nil {
					return err
				}
				token = cfg.Token
				if _, err := os.Stat(token.SoftHSM); token.SoftHSM != "" && errors.Is(err, os.ErrNotExist) {
					return codes.Invalid.Because("the node's software token has not been made").Try("keyplexd init, join or restore makes it")
				}
			} else if token.Module == "" || token.PINFile == "" || cmp.Or(token.Label, token.Serial) == "" {
				return codes.Invalid.Because("no token is named").Try("give --config, or --module, --pin-file and --token or --serial")
			}
			settings, err := token.Resolve(slog.Default())
			if err != nil {
				return err
			}
			report, err := hsm.Probe(cmd.Context(), settings)
			if err != nil {
				return err
			}
			return printProbe(report, asJSON)
		},
	}
	flags := check.Flags()
	flags.StringVar(&configPath, "config", "", "check the token of this node's configuration `file`")
	flags.StringVar(&token.Module, "module", "", "the PKCS#11 `library`")
	flags.StringVar(&token.Parameters, "parameters", "", "`text` for the module's C_Initialize, which NSS needs")
	flags.StringVar(&token.Label, "token", "", "the token's `label`")
	flags.StringVar(&token.Serial, "serial", "", "the token's serial `number`")
	flags.StringVar(&token.PINFile, "pin-file", "", "the `file` that holds the user PIN")
	flags.BoolVar(&asJSON, "json", false, "report in JSON")
	check.MarkFlagsMutuallyExclusive("config", "module")

	return group("token", "Examine PKCS#11 tokens", check)
}

func printProbe(r *hsm.Report, asJSON bool) (err error) {
	if asJSON {
		err = json.NewEncoder(os.Stdout).Encode(r)
	} else {
		w := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
		fmt.Fprintf(w, "Token %q, serial %q, %q by %q\n\n", r.Info.Label, r.Info.Serial, r.Info.Model, r.Info.Manufacturer)
		fmt.Fprintf(w, "Mechanisms: %s\n\nKNOWN ANSWER\tPASSED\t\n", strings.Join(r.Mechanisms, " "))
		for _, c := range r.Checks {
			fmt.Fprintf(w, "%s\t%s\t%s\n", c.Name, yesNo(c.Passed), c.Detail)
		}
		fmt.Fprintf(w, "\nFEATURE\tSUPPORTED\t\n")
		for _, f := range r.Features {
			fmt.Fprintf(w, "%s\t%s\t%s\n", f.Name, yesNo(f.Supported), f.Detail)
		}
		err = w.Flush()
	}
	if err == nil && slices.ContainsFunc(r.Features, func(f hsm.Feature) bool { return !f.Supported }) {
		return codes.Invalid.Because("the token does not support every feature").Try("see Tokens in docs/operations.md for which of them a node can do without")
	}
	return err
}

func yesNo(b bool) string {
	if b {
		return "yes"
	}
	return "no"
}
