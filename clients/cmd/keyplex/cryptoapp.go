package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/clients/keyplex/appkeys"
	"github.com/keyplex/keyplex/protocol/appkey"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/envelope"
	"github.com/keyplex/keyplex/protocol/gcmstream"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/qc3"
)

// A versionedUse is a crypto command's use of an application's key that has versions.
type versionedUse struct {
	cmd     *cobra.Command
	context string
	version appkey.Version

	// These are set by find.
	key  appkeys.Key
	info appkeys.Info
}

func (u *versionedUse) add(cmd *cobra.Command) {
	u.cmd = cmd
	versionFlag(
		cmd,
		&u.version,
		"key-version",
		"the `version` of an application's key (default the newest, or any that fits)",
	)
}

func (u *versionedUse) addContext() {
	u.cmd.Flags().StringVar(&u.context, "context", "", "the `text` by which a derived key is derived")
}

// find reports whether --key names a key that the Qc3 calls would not use as the user
// means it: one with a free name, or a stored key that has been rotated. The flags
// are those that only the Qc3 calls take; with one of them a label means version 1.
func (u *versionedUse) find(
	ctx context.Context, c *keyplex.Client, f keyFlags, qc3Flags ...string,
) (found bool, err error) {
	qc3Flags = append(qc3Flags, "csp", "device", "key-hex")
	qc3Flag := slices.IndexFunc(qc3Flags, u.cmd.Flags().Changed)
	isAsked := slices.ContainsFunc([]string{"key-version", "context", "jose", "verify"}, u.cmd.Flags().Changed)
	if f.label == "" || f.file != "" {
		if isAsked {
			return false, usageError(u.cmd, "one of the flags is only for an application's key, which --key names")
		}
		return false, nil
	}

	u.key = named(c, f.label).At(u.version)
	u.info, err = named(c, f.label).Info(ctx)
	_, notLabel := names.ParseKeyLabel(f.label)
	isNamed := err == nil && string(u.info.Name) != string(u.info.Label)
	switch {
	case err != nil && (isAsked || notLabel != nil || isAbsent(err) && f.label != names.Fold(f.label)):
		return false, err
	case err != nil:
		return false, nil //nolint:nilerr // the Qc3 call says what is wrong with a label
	case qc3Flag >= 0 && (isNamed || isAsked):
		return false, usageError(
			u.cmd,
			"--%s is not for an application's key, such as %s",
			qc3Flags[qc3Flag],
			u.info.Name,
		)
	}
	return isNamed || isAsked || qc3Flag < 0 && u.info.Latest > 1, nil
}

func isAbsent(err error) bool { return errors.Is(err, codes.NotFound) || errors.Is(err, codes.Denied) }

func (u *versionedUse) binding(associated []byte) appkeys.Binding {
	return appkeys.Binding{AssociatedData: associated, Context: []byte(u.context)}
}

// site says where the key is used, as the Qc3 calls report it.
func (u *versionedUse) site() qc3.Site {
	if u.info.Protection == keyplex.ProtectToken {
		return qc3.Site{Provider: qc3.Hardware}
	}
	return qc3.Site{}
}

// maxMessageBytes is the most that is sent to a node whole.
const maxMessageBytes = 1 << 20

func readMessage(in io.Reader, why string) ([]byte, error) {
	message, err := io.ReadAll(io.LimitReader(in, maxMessageBytes+1))
	if err == nil && len(message) > maxMessageBytes {
		err = codes.Invalid.Because("the input has over 1 MiB, and %s", why).Try("give it the input's hash instead")
	}
	return message, err
}

// decrypt takes an envelope, or one short ciphertext as a program has got it from encrypt.
func (u *versionedUse) decrypt(ctx context.Context, out io.Writer, in *bufio.Reader, b appkeys.Binding) error {
	if !isShortCiphertext(in) {
		return u.key.DecryptStream(ctx, out, in, b)
	}
	return convertWhole(out, in, func(ciphertext []byte) ([]byte, error) { return u.key.Decrypt(ctx, ciphertext, b) })
}

func isShortCiphertext(in *bufio.Reader) bool {
	start, _ := in.Peek(envelope.MagicSize) // a failure comes again with the read
	return bytes.HasPrefix(start, []byte{1}) || bytes.HasPrefix(start, []byte("vault:"))
}

func convertWhole(out io.Writer, in io.Reader, convert func([]byte) ([]byte, error)) error {
	input, err := io.ReadAll(io.LimitReader(in, 2*maxMessageBytes))
	if err != nil {
		return err
	}
	result, err := convert(input)
	if err != nil {
		return err
	}
	_, err = out.Write(result)
	return err
}

// cipher encrypts or decrypts. A stored key's stream from before its rotation is left to the Qc3 calls.
func (u *versionedUse) cipher(
	ctx context.Context, c *keyplex.Client, out io.Writer, in io.Reader, associated []byte,
) (qc3.Site, error) {
	if u.cmd.Name() == "encrypt" {
		return u.site(), u.key.EncryptStream(ctx, out, in, u.binding(associated))
	}
	buffered := bufio.NewReader(in)
	start, _ := buffered.Peek(gcmstream.HeaderSize) // a failure comes again with the read
	if _, err := gcmstream.ParseHeader(start); err == nil && len(associated) == 0 {
		return c.Crypto().DecryptStream(ctx, qc3.Label(u.info.Label), out, buffered)
	}
	return u.site(), u.decrypt(ctx, out, buffered, u.binding(associated))
}

func (a *app) cryptoRewrap() *cobra.Command {
	var (
		use        versionedUse
		name       string
		associated []byte
	)
	cmd := a.connected(
		"rewrap [FILE] [OUTPUT]",
		"Move an encrypted file to the newest version of its key, without decrypting it",
		"keyplex crypto rewrap --key orders 2026.enc 2026.enc",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			key, binding := named(c, name).At(use.version), use.binding(associated)
			return a.cryptoPipe(ctx, args[0], args[1], func(out io.Writer, in io.Reader) (qc3.Site, error) {
				buffered := bufio.NewReader(in)
				if !isShortCiphertext(buffered) {
					return qc3.Site{}, key.RewrapStream(ctx, out, buffered, binding)
				}
				return qc3.Site{}, convertWhole(
					out,
					buffered,
					func(old []byte) ([]byte, error) { return rewrapAlike(ctx, key, old, binding) },
				)
			})
		},
	)
	cmd.Flags().StringVar(&name, "key", "", "the `name` of an application's key")
	hexFlag(cmd, &associated, "aad", "the associated data, in `hex`")
	use.add(cmd)
	use.addContext()
	require(cmd, "key")
	return cmd
}

// rewrapAlike gives text for text.
func rewrapAlike(ctx context.Context, key appkeys.Key, old []byte, b appkeys.Binding) ([]byte, error) {
	rewrapped, err := key.Rewrap(ctx, old, b)
	if err != nil || old[0] == rewrapped[0] {
		return rewrapped, err
	}
	parsed, err := appkey.ParseCiphertext(rewrapped)
	return []byte(parsed.String() + "\n"), err
}
