package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/clients/keyplex/admin"
	"github.com/keyplex/keyplex/clients/keyplex/appkeys"
	"github.com/keyplex/keyplex/protocol/keyfile"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/vaultkey"
)

func (a *app) keyCommand() *cobra.Command {
	cmd := group("key", "Make keys for applications and data sets, and look after keys of every kind",
		a.keyGenerate(), a.keyImport(), a.keyList(), a.keyShow(), a.keyRotate(), a.keyPublic(),
		a.keyGrant(), a.keyRevoke(), a.keyRights(), a.keyConfigure(), a.keyTrim(), a.keyExport(), a.keyWrappingKey(),
		a.keyProtect(), a.keyUsage(),
		a.keyDisable(), a.keyEnable(), a.keyArchive(), a.keyDelete(), a.keyUndelete())
	cmd.Long = `A key serves applications (if it is made with --type), or data sets, or a certificate (keyplex cert).
Name a certificate's key as OWNER/CERTIFICATE, such as ALICE/Signer or CERTAUTH/Root.`
	return cmd
}

const protectionHelp = "`where` data is encrypted: token (strictest), daemon (the default) or agent (fastest)"

func (a *app) keyGenerate() *cobra.Command {
	var (
		f   appKeyFlags
		cmd *cobra.Command
	)
	cmd = a.connected("generate NAME", "Have the token make a key: with --type for applications, and without for data sets",
		"keyplex key generate orders --type aes256-gcm96 --rotate-every 90d\nkeyplex key generate PAYROLL.KEY --protection agent",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			if f.keyType != "" {
				key, err := named(c, args[0]).Create(ctx, f.keyType, f.settings)
				if err != nil {
					return err
				}
				return sayAppKey(a, "Generated", key)
			}
			if err := f.checkNone(cmd, args[0]); err != nil {
				return err
			}
			key, err := c.GenerateKey(ctx, names.KeyLabel(args[0]), f.settings.Protection)
			if err != nil {
				return err
			}
			return say(a, key, "Generated key %s, with %s protection.%s", key.Label, key.Protection, warned(key.Warning))
		})
	wordFlag(cmd, &f.settings.Protection, "protection", protectionHelp)
	f.add(cmd)
	return cmd
}

// warned returns a warning, if there is one, as a further sentence.
func warned(warning string) string {
	if warning == "" {
		return ""
	}
	return " Warning: " + warning + "."
}

func (a *app) keyImport() *cobra.Command {
	var (
		f   appImportFlags
		cmd *cobra.Command
	)
	cmd = a.connected("import NAME FILE", "Import a key: its bytes, hex digits, a private key in PEM, or Vault's export",
		"keyplex key import release release.pem --type ecdsa-p256\nkeyplex key import PAYROLL.KEY key.hex\n"+
			"keyplex key import orders export.json --hmac-keys hmac-export.json",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			file, err := readSecretUpTo("key", args[1], maxExportBytes)
			if err != nil {
				return err
			}
			defer clear(file)
			switch {
			case vaultkey.IsExport(file):
				return a.importExport(ctx, named(c, args[0]), f, file)
			case len(file) > maxSecretBytes:
				return errSecretTooLong("key", maxSecretBytes)
			case f.hmacKeys != "":
				return usageError(cmd, "--hmac-keys is only for an export of Vault or OpenBao")
			case f.keyType != "" || f.append:
				return a.importAppKey(ctx, named(c, args[0]), f, file)
			}
			if err := f.checkNone(cmd, args[0]); err != nil {
				return err
			}
			material, err := keyfile.ParseKey(file)
			if err != nil {
				return err
			}
			defer clear(material)
			key, err := c.ImportKey(ctx, names.KeyLabel(args[0]), material, f.settings.Protection)
			if err != nil {
				return err
			}
			return say(a, key, "Imported key %s, with %s protection. Its check value is %s.%s",
				key.Label, key.Protection, key.CheckValue, warned(key.Warning))
		})
	wordFlag(cmd, &f.settings.Protection, "protection", protectionHelp)
	f.add(cmd)
	return cmd
}

func (a *app) keyList() *cobra.Command {
	keys := listing[keyplex.Key]{"keys", "LABEL\tPROTECTION\tCHECK VALUE\tCREATOR\tCREATED\tSTATE", "No keys.", func(k keyplex.Key) []string {
		return []string{string(k.Label), string(k.Protection), k.CheckValue.String(), string(k.Creator), moment(k.Created), keyState(k)}
	}}
	everyKind := listing[keyplex.Key]{"keys", "NAME\tFOR\tALGORITHM\tPROTECTION\tLAST USED\tSTATE", "No keys.", func(k keyplex.Key) []string {
		return []string{string(cmp.Or(k.ID, k.Label)), string(k.Purpose), k.Algorithm, string(k.Protection), lastUsed(k), keyState(k)}
	}}
	var all bool
	cmd := a.connected("list [PREFIX]", "List the keys for data sets that you may see, or with --all every kind", "keyplex key list PAYROLL.\nkeyplex key list --all",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			if all {
				return everyKind.show(a, admin.AllKeys(ctx, c, args[0]))
			}
			if err := keys.show(a, c.Keys(ctx, args[0])); err != nil {
				return err
			}
			a.noteOtherKeys(ctx, c, args[0])
			return nil
		})
	cmd.Flags().BoolVar(&all, "all", false, "add applications' and certificates' keys to those for data sets")
	return cmd
}

// noteOtherKeys says that the list of keys for data sets is not all, if it is not.
// It looks only at the start of the longer list, and a failure to do so is no error.
func (a *app) noteOtherKeys(ctx context.Context, c *keyplex.Client, prefix string) {
	const most = 500
	looked := 0
	for key, err := range admin.AllKeys(ctx, c, prefix) {
		looked++
		if a.json || err != nil || looked == most {
			return
		}
		if key.Purpose != keyplex.ForDataSets {
			fmt.Fprintln(os.Stderr, "There are keys of other kinds too: keyplex key list --all")
			return
		}
	}
}

// A shownKey is a key of any kind, and for an application's its versions.
type shownKey struct {
	keyplex.Key
	Application *appkeys.Info `json:"application,omitempty"`
}

func (a *app) keyShow() *cobra.Command {
	return a.connected("show NAME", "Describe a key", "keyplex key show PAYROLL.KEY",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			key, err := c.Key(ctx, names.KeyLabel(args[0]))
			if err != nil {
				return err
			}
			shown := shownKey{Key: key}
			if hasVersions := key.ProfileLabel != "" || key.Version > 1; hasVersions && key.Destruction.IsZero() {
				info, err := named(c, string(key.Label)).Versions(ctx)
				if err != nil {
					return err
				}
				shown.Application = &info
			}
			return report(a, shown, func(w io.Writer) {
				origin := "Generated"
				if key.Imported {
					origin = "Imported"
				}
				if key.ProfileLabel != "" {
					row(w, "Name", string(key.Label))
				}
				row(w, "Label", string(cmp.Or(key.ProfileLabel, key.Label)))
				row(w, "For", keyServes(key))
				row(w, "Algorithm", key.Algorithm)
				if shown.Application != nil {
					showVersions(w, *shown.Application)
				}
				row(w, "Protection", string(key.Protection))
				row(w, "Check value", key.CheckValue.String())
				row(w, "Master key", key.MKVP.String())
				row(w, "CSFKEYS profile", string(key.Profile))
				row(w, origin, fmt.Sprintf("%s by %s", moment(key.Created), key.Creator))
				row(w, "Last used", lastUsed(key))
				row(w, "State", keyState(key))
				if key.Restriction != "" {
					row(w, "Restriction", key.Restriction)
				}
			})
		})
}

func keyServes(k keyplex.Key) string {
	switch {
	case k.Usage != "":
		return "applications, with the usage " + k.Usage
	case k.Purpose == keyplex.ForCertificate:
		return "certificate " + k.Certificate
	default:
		return string(k.Purpose)
	}
}

func (a *app) keyDisable() *cobra.Command {
	return a.connected("disable NAME", "Stop all use of a key at once, until it is enabled", "keyplex key disable PAYROLL.KEY",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			key, err := admin.DisableKey(ctx, c, names.KeyLabel(args[0]))
			if err != nil {
				return err
			}
			return say(a, key, "Key %s is disabled. To use it again: keyplex key enable %s", key.Label, names.Quote(key.Label))
		})
}

func (a *app) keyEnable() *cobra.Command {
	return a.connected("enable NAME", "Let a disabled key be used again", "keyplex key enable PAYROLL.KEY",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			key, err := admin.EnableKey(ctx, c, names.KeyLabel(args[0]))
			if err != nil {
				return err
			}
			return say(a, key, "Key %s is %s.", key.Label, keyState(key))
		})
}

func (a *app) keyProtect() *cobra.Command {
	return a.connected("protect NAME token|daemon|agent", "Change where a key's data is encrypted; nothing needs rewriting", "keyplex key protect PAYROLL.KEY token",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			key, err := c.ProtectKey(ctx, names.KeyLabel(args[0]), keyplex.Protection(args[1]))
			if err != nil {
				return err
			}
			return say(a, key, "Key %s has %s protection.", key.Label, key.Protection)
		})
}
