package main

import (
	"context"
	"encoding/pem"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/clients/internal/output"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/clients/keyplex/codesign"
	"github.com/keyplex/keyplex/protocol/codesig"
)

func (a *app) signerCommand() *cobra.Command {
	return group("signer", "Make and export the certificate that you sign with", a.signerCreate(), a.signerExport())
}

func (a *app) signerCreate() *cobra.Command {
	var (
		o    = codesign.Setup{Format: codesig.FormatPKCS7}
		days uint16
		out  string
	)
	cmd := a.connected("create", "Give a user a signing key, with its certificate, ring, profile and authority",
		"keyplex signer create --out signer.pem\nkeyplex signer create --id BUILD --protection daemon",
		func(ctx context.Context, c *keyplex.Client, _ []string) error {
			o.NotAfter = time.Now().AddDate(0, 0, int(days))
			made, err := codesign.SetUp(ctx, c, o)
			if err == nil && out != "" {
				a.reported = out == "-"
				err = output.Replace(out, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: made.DER}))
			}
			if err != nil {
				return err
			}
			return say(a, made, "%s now signs as %s, until %s, with %s protection.", string(made.Owner), made.Subject, made.NotAfter.Format(time.DateOnly), made.Protection)
		})
	wordFlag(cmd, &o.User, "id", "the `user` who is to sign (default: you)")
	wordFlag(cmd, &o.Format, "format", "pkcs7 (the default) and kdsa share a P-521 key, which also signs load modules; the `format` program has an RSA key")
	wordFlag(cmd, &o.Protection, "protection", "`where` the key signs: token (the default, but for the program format) or daemon, which is faster")
	cmd.Flags().Uint16Var(&days, "days", 1826, "for how many `days` the certificate is valid")
	cmd.Flags().StringVar(&out, "out", "", "also write the certificate to this `file`, in PEM")
	return cmd
}

func (a *app) signerExport() *cobra.Command {
	o := codesign.Options{Format: codesig.FormatPKCS7}
	cmd := a.connected("export [FILE]", "Write the certificate that you sign with, in PEM", "keyplex signer export signer.pem",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			signer, err := codesign.NewSigner(ctx, c, o)
			if err != nil {
				return err
			}
			return a.writePEM(args[0], "CERTIFICATE", signer.Certificate().Raw)
		})
	wordFlag(cmd, &o.Format, "format", formatUsage)
	return cmd
}
