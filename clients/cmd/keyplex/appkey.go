package main

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/clients/keyplex/appkeys"
	"github.com/keyplex/keyplex/protocol/appkey"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/names"
)

// appKeyFlags are what key generate and key import take for an application's key.
type appKeyFlags struct {
	keyType  appkey.Type
	settings appkeys.Settings
}

func (f *appKeyFlags) add(cmd *cobra.Command) {
	const typeUsage = "make a key for applications, of this `type`: aes256-gcm96, hmac, " +
		"ecdsa-p256|p384|p521, rsa-2048|3072|4096, ed25519 or ml-dsa-44|65|87"
	cmd.Flags().Func("type", typeUsage, func(word string) error {
		f.keyType = appKeyType(word)
		return nil
	})
	cmd.Flags().BoolVar(&f.settings.Exportable, "exportable", false, "let it be exported; this cannot be chosen later")
	cmd.Flags().
		BoolVar(&f.settings.Derived, "derived", false, "derive a key of its own for each context that a call gives")
	spanFlag(cmd, &f.settings.RotateEvery, "rotate-every", "give it a new version after each such `time`, as in 90d")
}

// checkNone refuses what only a key for applications can have, and explains a name that only one can.
func (f *appKeyFlags) checkNone(cmd *cobra.Command, label string) error {
	for _, flag := range []string{"type", "exportable", "derived", "rotate-every", "wrapped"} {
		if cmd.Flags().Changed(flag) {
			return usageError(cmd, "--%s needs a type, as in --type %s", flag, appkey.AES256GCM)
		}
	}
	_, notLabel := names.ParseKeyLabel(label)
	refusal, refused := codes.From(notLabel)
	if _, notName := appkey.ParseName(label); refused && notName == nil {
		return refusal.Try("%s; or for an application's key, add --type %s", refusal.Remedy, appkey.AES256GCM)
	}
	return nil
}

func sayAppKey(a *app, done string, key appkeys.Info) error {
	return say(
		a,
		key,
		"%s key %s, of type %s, with %s protection. Its version is %d.",
		done,
		key.Name,
		key.Type,
		key.Protection,
		key.Latest,
	)
}

func named(c *keyplex.Client, name string) appkeys.Key { return appkeys.Named(c, appkey.Name(name)) }

func versionFlag(cmd *cobra.Command, value *appkey.Version, name, usage string) {
	cmd.Flags().Uint32Var((*uint32)(value), name, 0, usage)
}

// showVersions adds to key show what only an application's key has.
func showVersions(w io.Writer, key appkeys.Info) {
	versions := fmt.Sprintf("%d to %d may be used", key.MinDecrypt, key.Latest)
	if key.MinEncrypt > key.MinDecrypt {
		versions += fmt.Sprintf(", and from %d encrypt and sign", key.MinEncrypt)
	}
	row(w, "Type", string(key.Type))
	row(w, "Versions", versions)
	if !key.TrimTime.IsZero() {
		row(w, "Trimmed", fmt.Sprintf("those below %d will be destroyed at %s", key.MinAvailable, moment(key.TrimTime)))
	}
	if !key.NextRotation.IsZero() {
		row(w, "Next rotation", moment(key.NextRotation))
	}
	row(w, "Exportable", yesOrNo(key.Exportable))
	row(w, "Derived", yesOrNo(key.Derived))
	row(w, "Your rights", key.Rights.String())
}

func yesOrNo(b bool) string {
	if b {
		return "yes"
	}
	return "no"
}

func (a *app) rotateAppKey(ctx context.Context, c *keyplex.Client, name string) error {
	key, err := named(c, name).Rotate(ctx)
	if refusal, ok := codes.From(err); ok && refusal.Code == codes.Unsuitable {
		return refusal.Try("a key for data sets takes its successor too: keyplex key rotate OLD NEW")
	}
	if err != nil {
		return err
	}
	return say(
		a,
		key,
		"Key %s has the new version %d. What older ones have encrypted or signed stays good.",
		key.Name,
		key.Latest,
	)
}

func (a *app) keyPublic() *cobra.Command {
	var (
		version appkey.Version
		jwks    bool
	)
	cmd := a.connected(
		"public NAME",
		"Print the public half of an application's key",
		"keyplex key public release > release.pem\nkeyplex key public tokens --jwks",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			if jwks {
				set, err := named(c, args[0]).KeySet(ctx)
				if err != nil {
					return err
				}
				a.json = true
				return report(a, set, nil)
			}
			key, err := named(c, args[0]).At(version).Info(ctx)
			if err != nil {
				return err
			}
			if len(key.Versions) == 0 || key.Versions[0].PublicKey == "" {
				return codes.Unsuitable.Because("key %s is of type %s, and has no public half", key.Name, key.Type).
					Try("make one that signs, such as --type %s", appkey.ECDSAP256)
			}
			return report(a, key.Versions[0], func(w io.Writer) { fmt.Fprint(w, key.Versions[0].PublicKey) })
		},
	)
	versionFlag(cmd, &version, "version", "the `version` (default the newest)")
	cmd.Flags().BoolVar(&jwks, "jwks", false, "print every version that may verify, as a JWK Set")
	cmd.MarkFlagsMutuallyExclusive("version", "jwks")
	return cmd
}

func (a *app) keyConfigure() *cobra.Command {
	var (
		minDecrypt, minEncrypt appkey.Version
		period                 time.Duration
		name                   appkey.Name
		cmd                    *cobra.Command
	)
	cmd = a.connected("configure NAME", "Change an application key's minimum versions, schedule or name",
		"keyplex key configure orders --rotate-every 90d\nkeyplex key configure orders --min-decrypt-version 4",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			changes := appkeys.Changes{
				MinDecrypt:  ifGiven(cmd, "min-decrypt-version", &minDecrypt),
				MinEncrypt:  ifGiven(cmd, "min-encrypt-version", &minEncrypt),
				RotateEvery: ifGiven(cmd, "rotate-every", &period),
				Name:        ifGiven(cmd, "name", &name),
			}
			if changes == (appkeys.Changes{}) {
				return usageError(cmd, "nothing is to be changed")
			}
			key, err := named(c, args[0]).Configure(ctx, changes)
			if err != nil {
				return err
			}
			return report(a, key, func(w io.Writer) {
				row(w, "Name", string(key.Name))
				showVersions(w, key)
			})
		})
	versionFlag(cmd, &minDecrypt, "min-decrypt-version", "the oldest `version` that may be used at all")
	versionFlag(cmd, &minEncrypt, "min-encrypt-version", "the oldest `version` that may encrypt or sign")
	spanFlag(cmd, &period, "rotate-every", "give it a new version after each such `time`, as in 90d; 0 ends that")
	wordFlag(cmd, &name, "name", "its new `name`")
	cmd.SuggestFor = []string{"rename"}
	return cmd
}

// ifGiven returns a flag's value, or nil if the flag was left out.
func ifGiven[T any](cmd *cobra.Command, flag string, value *T) *T {
	if !cmd.Flags().Changed(flag) {
		return nil
	}
	return value
}

func (a *app) keyTrim() *cobra.Command {
	var keepFrom appkey.Version
	wait := 7 * 24 * time.Hour
	cmd := a.connected("trim NAME", "Destroy an application key's old versions, after seven days",
		"keyplex key configure orders --min-decrypt-version 4\nkeyplex key trim orders --keep-from 4",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			key, err := named(c, args[0]).Trim(ctx, keepFrom, wait)
			switch {
			case err != nil:
				return err
			case key.TrimTime.IsZero():
				return say(
					a,
					key,
					"Key %s keeps its versions from %d, and none waits to be destroyed.",
					key.Name,
					key.MinAvailable,
				)
			}
			return say(
				a,
				key,
				"The versions of key %s below %d will be destroyed at %s, and what is under them will be lost. "+
					"Until then a lower --keep-from brings them back.",
				key.Name,
				key.MinAvailable,
				moment(key.TrimTime),
			)
		})
	versionFlag(cmd, &keepFrom, "keep-from", "the oldest `version` to keep")
	spanFlag(cmd, &wait, "after", "wait for this `time` instead, as in 30d")
	require(cmd, "keep-from")
	return cmd
}
