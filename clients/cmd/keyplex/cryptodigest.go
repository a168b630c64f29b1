package main

import (
	"bytes"
	"cmp"
	"context"
	"io"

	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/clients/internal/output"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/qc3"
)

func hashFlag(cmd *cobra.Command, hash *qc3.Hash) {
	*hash = qc3.SHA256
	enumFlag(cmd, hash, "hash", "the `hash`: sha256 (the default), sha384, sha512, sha224, sha1 or md5")
}

// printDigest prints in hex what an operation makes of a file.
func (a *app) printDigest(ctx context.Context, c keyplex.Crypto, call cryptoCall, algorithm qc3.Algorithm, key qc3.Key, path string) error {
	return readingFrom(ctx, path, func(in io.Reader) error {
		var digest bytes.Buffer
		site, err := feed(ctx, c, call, algorithm, key, &digest, in)
		if err != nil {
			return err
		}
		return say(a, reportOf(digest.Bytes(), site), "%x", digest.Bytes())
	})
}

func (a *app) cryptoHash() *cobra.Command {
	var digest qc3.Digest
	hash := func(c keyplex.Crypto, ctx context.Context, a qc3.Algorithm, _ qc3.Key, data ...[]byte) (keyplex.CryptoResult, error) {
		return c.Hash(ctx, a, data...)
	}
	cmd := a.cryptoCommand("hash [FILE]", "Print the hash of a file or of standard input", "keyplex crypto hash --hash sha512 report.pdf",
		func(ctx context.Context, c keyplex.Crypto, args []string) error {
			return a.printDigest(ctx, c, hash, digest, nil, args[0])
		})
	hashFlag(cmd, &digest.Hash)
	return cmd
}

func (a *app) cryptoHMAC() *cobra.Command {
	var (
		digest  qc3.Digest
		f       keyFlags
		use     versionedUse
		claimed []byte
	)
	cmd := a.keyedCommand("hmac [FILE]", "Print the HMAC of a file or of standard input", "keyplex crypto hmac --key webhook body.json",
		func(ctx context.Context, client *keyplex.Client, c keyplex.Crypto, args []string) error {
			isVersioned, err := use.find(ctx, client, f)
			if err != nil {
				return err
			}
			if isVersioned {
				return readingFrom(ctx, args[0], func(in io.Reader) error { return a.hmacVersioned(ctx, &use, digest.Hash, claimed, in) })
			}
			key, err := f.read(args[0], qc3.KeyType(digest.Hash))
			if err != nil {
				return err
			}
			return a.printDigest(ctx, c, keyplex.Crypto.HMAC, digest, key, args[0])
		})
	hashFlag(cmd, &digest.Hash)
	hexFlag(cmd, &claimed, "verify", "check this HMAC, in `hex`, under an application's key")
	f.add(cmd)
	use.add(cmd)
	return cmd
}

func (a *app) cryptoMAC() *cobra.Command {
	f := cipherFlags{Symmetric: qc3.Symmetric{Mode: qc3.CBC}}
	var cmd *cobra.Command
	cmd = a.cryptoCommand("mac [FILE]", "Print the CBC-MAC of a file or of standard input; prefer hmac", "keyplex crypto mac --alg tdes --key-file mac.key --length 4 payment",
		func(ctx context.Context, c keyplex.Crypto, args []string) error {
			if f.rsa {
				return usageError(cmd, "rsa makes no MAC")
			}
			key, err := f.key.read(args[0], qc3.KeyType(f.Cipher))
			if err != nil {
				return err
			}
			return a.printDigest(ctx, c, keyplex.Crypto.MAC, f.Symmetric, key, args[0])
		})
	f.add(cmd, "aes (the default), des or tdes")
	cmd.Flags().IntVar(&f.MACLength, "length", 0, "keep so many `bytes` (default a block)")
	return cmd
}

// signatureFlags are those of sign and verify.
type signatureFlags struct {
	qc3.Asymmetric
	key  keyFlags
	use  versionedUse
	jose bool
}

func (f *signatureFlags) add(cmd *cobra.Command) {
	enumFlag(cmd, &f.Scheme, "scheme", "the `scheme`: ecdsa or pss (the defaults), pkcs1-type1, pkcs1-type0, x931 or iso9796")
	hashFlag(cmd, &f.Hash)
	cmd.Flags().BoolVar(&f.jose, "jose", false, "an application key's ECDSA signature is r and s, as in a JWT, and not DER")
	f.key.add(cmd)
	f.use.add(cmd)
}

// read returns the key, and chooses the scheme by it unless one is named.
func (f *signatureFlags) read(ctx context.Context, c keyplex.Crypto, input string) (qc3.Key, error) {
	key, err := f.key.read(input, qc3.KeyRSA, qc3.KeyEC, qc3.KeyRSAPublic, qc3.KeyECPublic)
	if err != nil || f.Scheme != 0 {
		return key, err
	}
	value, _ := key.(qc3.KeyString)
	var stored keyplex.StoredKey
	if label, ok := key.(qc3.Label); ok {
		stored, err = c.StoredKey(ctx, label)
	}
	f.Scheme = qc3.PSS
	if kind := cmp.Or(value.Type, stored.Type); kind == qc3.KeyEC || kind == qc3.KeyECPublic {
		f.Scheme = qc3.ECDSA
	}
	return key, err
}

func (a *app) cryptoSign() *cobra.Command {
	var f signatureFlags
	cmd := a.keyedCommand("sign FILE SIGNATURE", "Write the bare signature of a file", "keyplex crypto sign --key release app.tar app.sig",
		func(ctx context.Context, client *keyplex.Client, c keyplex.Crypto, args []string) error {
			for _, source := range []string{args[0], f.key.file} {
				if err := output.CheckApart(source, args[1]); err != nil {
					return err
				}
			}
			isVersioned, err := f.use.find(ctx, client, f.key)
			if err != nil {
				return err
			}
			if isVersioned {
				return a.cryptoPipe(ctx, args[0], args[1], func(out io.Writer, in io.Reader) (qc3.Site, error) { return f.use.sign(ctx, &f, out, in) })
			}
			key, err := f.read(ctx, c, args[0])
			if err != nil {
				return err
			}
			return a.cryptoPipe(ctx, args[0], args[1], func(out io.Writer, in io.Reader) (qc3.Site, error) {
				return feed(ctx, c, keyplex.Crypto.Sign, f.Asymmetric, key, out, in)
			})
		})
	f.add(cmd)
	return cmd
}

func (a *app) cryptoVerify() *cobra.Command {
	var f signatureFlags
	cmd := a.keyedCommand("verify FILE SIGNATURE", "Check the bare signature of a file", "keyplex crypto verify --key-file public.pem app.tar app.sig",
		func(ctx context.Context, client *keyplex.Client, c keyplex.Crypto, args []string) error {
			isVersioned, err := f.use.find(ctx, client, f.key)
			if err != nil {
				return err
			}
			signature, err := readSmall(args[1])
			if err != nil {
				return err
			}
			if isVersioned {
				return readingFrom(ctx, args[0], func(in io.Reader) error { return a.verifyVersioned(ctx, &f, signature, in) })
			}
			key, err := f.read(ctx, c, args[0])
			if err != nil {
				return err
			}
			verify := func(c keyplex.Crypto, ctx context.Context, a qc3.Algorithm, k qc3.Key, data ...[]byte) (keyplex.CryptoResult, error) {
				site, err := c.Verify(ctx, a, k, signature, data...)
				return keyplex.CryptoResult{Site: site}, err
			}
			return readingFrom(ctx, args[0], func(in io.Reader) error {
				site, err := feed(ctx, c, verify, f.Asymmetric, key, io.Discard, in)
				if err != nil {
					return err
				}
				return say(a, reportOf(nil, site), "The signature is valid.")
			})
		})
	f.add(cmd)
	return cmd
}
