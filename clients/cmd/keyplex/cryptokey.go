package main

import (
	"bytes"
	"context"
	"encoding/pem"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/qc3"
)

// keyFlags name the key of an operation.
type keyFlags struct {
	label, file string
	hex         bool
}

func (f *keyFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.label, "key", "", "the `name` of an application's key, or the label of a stored key")
	cmd.Flags().StringVar(&f.file, "key-file", "", "the `file` of your own key: its raw bytes, or for RSA and EC PEM or DER")
	f.addHex(cmd)
}

func (f *keyFlags) addHex(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&f.hex, "key-hex", false, "the key's file has hex digits")
}

// read returns a key of one of the types. The input is the file that it is to work on.
func (f *keyFlags) read(input string, kinds ...qc3.KeyType) (qc3.Key, error) {
	switch {
	case (f.label == "") == (f.file == ""):
		return nil, codes.Invalid.Because("one of --key and --key-file is needed").
			Try("name one from keyplex key list --all, or make one: keyplex key generate NAME --type aes256-gcm96")
	case f.label != "":
		return qc3.Label(f.label), nil
	case f.file == "-" && (input == "" || input == "-"):
		return nil, codes.Invalid.Because("the key and the data cannot both be standard input").Try("name a file for one")
	}
	return f.readFile(kinds...)
}

func (f *keyFlags) readFile(kinds ...qc3.KeyType) (qc3.KeyString, error) {
	file, err := readSecret("key", f.file)
	if err != nil {
		return qc3.KeyString{}, err
	}
	defer clear(file)
	key, err := qc3.ParseKeyFile(file, f.hex, kinds...)
	if err == nil && !f.hex && len(file) >= 16 && len(bytes.Trim(file, "0123456789abcdefABCDEF\r\n")) == 0 {
		warn("the key's file looks like hex digits, and is taken as %d raw bytes; add --key-hex if it is hex", len(file))
	}
	return key, err
}

// A storedKeyReport is a stored key in words.
type storedKeyReport struct {
	Label      qc3.Label          `json:"label"`
	Type       string             `json:"type"`
	Bits       int                `json:"bits"`
	Usage      string             `json:"usage"`
	Protection keyplex.Protection `json:"protection"`
	PublicKey  string             `json:"public_key,omitempty"`
	CheckValue keyplex.Hex        `json:"check_value"`
	Imported   bool               `json:"imported"`
	Creator    names.ID           `json:"creator"`
	Created    time.Time          `json:"created"`
	Profile    names.Profile      `json:"profile"`
}

func storedReportOf(k keyplex.StoredKey) storedKeyReport {
	r := storedKeyReport{k.Label, qc3.Word(k.Type), k.Bits, qc3.Word(k.Usage), k.Protection, "", k.CheckValue, k.Imported, k.Creator, k.Created, k.Profile}
	if len(k.PublicKey) > 0 {
		r.PublicKey = string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: k.PublicKey}))
	}
	return r
}

func (a *app) storedKeyCommand() *cobra.Command {
	return group("key", "Make, list and delete the stored keys that keyplex crypto uses by label",
		a.storedKeyGenerate(), a.storedKeyImport(), a.storedKeyList(), a.storedKeyShow(), a.storedKeyPublic(), a.storedKeyDelete())
}

func newKeyFlags(cmd *cobra.Command, spec *qc3.KeySpec, protection *keyplex.Protection) {
	spec.Type = qc3.KeyAES
	const typeUsage = "the `type`: aes (the default), hmac-sha256 and the like, rsa, ec or tdes"
	keyTypeFlag(cmd, &spec.Bits, typeUsage, func(family string) (err error) {
		spec.Type, err = qc3.ParseWord[qc3.KeyType](family)
		return err
	})
	enumFlag(cmd, &spec.Usage, "usage", "its one `use`: data, mac, sign, agree, wrap or raw-wrap (default data, or what the type suggests)")
	wordFlag(cmd, protection, "protection", "`where` it may be: token (only there) or daemon (the default)")
}

func (a *app) sayStoredKey(done string, key keyplex.StoredKey, err error) error {
	if err != nil {
		return err
	}
	r := storedReportOf(key)
	return say(a, r, "%s key %s: %s of %d bits, for %s, with %s protection.%s",
		done, r.Label, r.Type, r.Bits, r.Usage, r.Protection, warned(key.Warning))
}

func (a *app) storedKeyGenerate() *cobra.Command {
	var (
		spec       qc3.KeySpec
		protection keyplex.Protection
	)
	cmd := a.connected("generate LABEL", "Have the token make a key", "keyplex crypto key generate MAIL.KEY\nkeyplex crypto key generate RELEASE.KEY --type ec --protection token",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			key, err := c.Crypto().GenerateStoredKey(ctx, qc3.Label(args[0]), spec, protection)
			return a.sayStoredKey("Generated", key, err)
		})
	newKeyFlags(cmd, &spec, &protection)
	cmd.Flags().IntVar(&spec.Bits, "bits", 0, "its `size` (default a strong one)")
	return cmd
}

func (a *app) storedKeyImport() *cobra.Command {
	var (
		spec       qc3.KeySpec
		protection keyplex.Protection
		f          keyFlags
	)
	cmd := a.connected("import LABEL FILE", "Import a key: raw bytes, or for RSA and EC either half in PEM or DER", "keyplex crypto key import PARTNER.KEY partner.pem --type rsa --usage data",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			kinds := []qc3.KeyType{spec.Type}
			if public, pair := map[qc3.KeyType]qc3.KeyType{qc3.KeyRSA: qc3.KeyRSAPublic, qc3.KeyEC: qc3.KeyECPublic}[spec.Type]; pair {
				kinds = append(kinds, public)
			}
			f.file = args[1]
			value, err := f.readFile(kinds...)
			if err != nil {
				return err
			}
			defer clear(value.Bytes)
			key, err := c.Crypto().ImportStoredKey(ctx, qc3.Label(args[0]), value.Type, value.Bytes, spec.Usage, protection)
			return a.sayStoredKey("Imported", key, err)
		})
	newKeyFlags(cmd, &spec, &protection)
	f.addHex(cmd)
	return cmd
}

func (a *app) storedKeyList() *cobra.Command {
	keys := listing[storedKeyReport]{"keys", "LABEL\tTYPE\tBITS\tUSAGE\tPROTECTION\tCREATOR\tCREATED", "No stored keys.", func(k storedKeyReport) []string {
		return []string{string(k.Label), k.Type, fmt.Sprint(k.Bits), k.Usage, string(k.Protection), string(k.Creator), moment(k.Created)}
	}}
	return a.connected("list [PREFIX]", "List the stored keys that you may see", "keyplex crypto key list MAIL.",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			return keys.show(a, func(yield func(storedKeyReport, error) bool) {
				for key, err := range c.Crypto().StoredKeys(ctx, args[0]) {
					if !yield(storedReportOf(key), err) {
						return
					}
				}
			})
		})
}

// storedKeyReader makes a command that reports on one key.
func (a *app) storedKeyReader(verb, short string, show func(storedKeyReport) error) *cobra.Command {
	return a.connected(verb+" LABEL", short, "keyplex crypto key "+verb+" RELEASE.KEY", func(ctx context.Context, c *keyplex.Client, args []string) error {
		key, err := c.Crypto().StoredKey(ctx, qc3.Label(args[0]))
		if err != nil {
			return err
		}
		return show(storedReportOf(key))
	})
}

func (a *app) storedKeyShow() *cobra.Command {
	return a.storedKeyReader("show", "Describe a stored key", func(k storedKeyReport) error {
		return report(a, k, func(w io.Writer) {
			row(w, "Label", string(k.Label))
			row(w, "Type", fmt.Sprintf("%s of %d bits", k.Type, k.Bits))
			row(w, "Usage", k.Usage)
			row(w, "Protection", string(k.Protection))
			row(w, "Check value", k.CheckValue.String())
			row(w, "CSFKEYS profile", string(k.Profile))
			row(w, map[bool]string{false: "Generated", true: "Imported"}[k.Imported], fmt.Sprintf("%s by %s", moment(k.Created), k.Creator))
		})
	})
}

func (a *app) storedKeyPublic() *cobra.Command {
	return a.storedKeyReader("public", "Print the public half of a stored key, in PEM", func(k storedKeyReport) error {
		if k.PublicKey == "" {
			return codes.Invalid.Because("key %s is of type %s, which has no public half", k.Label, k.Type).Try("name an rsa or ec key")
		}
		return report(a, k, func(w io.Writer) { fmt.Fprint(w, k.PublicKey) })
	})
}

func (a *app) storedKeyDelete() *cobra.Command {
	var force bool
	cmd := a.connected("delete LABEL", "Delete a stored key; for seven days that can be undone", "keyplex crypto key delete OLD.KEY --force",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			key, err := c.Crypto().StoredKey(ctx, qc3.Label(args[0]))
			switch {
			case err != nil:
				return err
			case !force:
				return codes.InUse.Because("Keyplex cannot know what still needs key %s", key.Label).Try("add --force; seven days later, what it encrypted can never be read again")
			}
			if err := c.Crypto().DeleteStoredKeyAndLoseData(ctx, key.Label); err != nil {
				return err
			}
			return say(a, map[string]qc3.Label{"deleted": key.Label},
				"Deleted key %s. For seven days it can be brought back: keyplex key undelete %s", key.Label, names.Quote(key.Label))
		})
	cmd.Flags().BoolVar(&force, "force", false, "confirm that nothing needs the key")
	return cmd
}
