package main

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/clients/internal/output"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/clients/keyplex/codesign"
	"github.com/keyplex/keyplex/protocol/cert"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/codesig"
)

const (
	formatUsage = "the signature's `format`: pkcs7 (the default), kdsa, or program (RSA, with its chain)"
	ringUsage   = "sign with the default certificate of this `USER/RING` or *TOKEN*/NAME (default: as your signing profile says)"
)

// A signedFile is what sign and verify report.
type signedFile struct {
	File        string              `json:"file"`
	Format      codesig.Format      `json:"format"`
	Valid       bool                `json:"valid"`
	Signer      string              `json:"signer,omitempty"`
	Fingerprint codesig.Fingerprint `json:"fingerprint,omitzero"`
	// Failure is what --failload let pass.
	Failure *codes.Error `json:"failure,omitempty"`
}

func signedBy(path string, format codesig.Format, c *cert.Certificate) signedFile {
	return signedFile{File: path, Format: format, Valid: true, Signer: c.Subject.String(), Fingerprint: codesig.FingerprintOf(c)}
}

func (a *app) signCommand() *cobra.Command {
	o := codesign.Options{Format: codesig.FormatPKCS7}
	cmd := a.connected("sign FILE SIGNATURE", "Sign a file of any size; only its hash leaves this machine",
		"keyplex signer create --out signer.pem\nkeyplex sign release.tar release.sig --format pkcs7",
		func(ctx context.Context, c *keyplex.Client, args []string) error {
			data, err := openData(args[0])
			if err != nil {
				return err
			}
			defer data.Close()
			source, _ := data.Stat()
			if target, _ := os.Stat(args[1]); os.SameFile(source, target) {
				return codes.Invalid.Because("the signature would replace the file that it signs").Try("name a new file for it, such as %s.sig", args[0])
			}
			signer, err := codesign.NewSigner(ctx, c, o)
			if err != nil {
				return err
			}
			signature, err := signer.Sign(ctx, filepath.Base(args[0]), interruptible(ctx, data))
			if err == nil {
				a.reported = args[1] == "-"
				err = output.Replace(args[1], signature)
			}
			if err != nil {
				return err
			}
			signed := signedBy(args[0], codesig.Detect(signature), signer.Certificate())
			return say(a, signed, "Signed %s as %s. The signature is in %s.", args[0], signed.Signer, args[1])
		})
	wordFlag(cmd, &o.Format, "format", formatUsage)
	cmd.Flags().StringVar(&o.Ring, "ring", "", ringUsage)
	return cmd
}

// openData is openInput for commands that have no data set to advise on.
func openData(path string) (*os.File, error) {
	file, _, err := openInput(path)
	if refusal, ok := codes.From(err); ok {
		return nil, refusal.Try("check the path")
	}
	return file, err
}

// readCertificates reads every certificate in the files.
func readCertificates(paths []string) (all []*cert.Certificate, err error) {
	for _, path := range paths {
		content, err := readWhole(path, 4<<20)
		if err != nil {
			return nil, err
		}
		bundle, err := cert.ReadBundle(content, "")
		clear(content)
		clear(bundle.PrivateKey)
		if err != nil || len(bundle.Certificates) == 0 {
			return nil, codes.Invalid.Because("%s holds no certificate in PEM or DER", path).Try("get one with keyplex cert export")
		}
		for _, der := range bundle.Certificates {
			c, err := cert.Parse(bytes.Clone(der))
			if err != nil {
				return nil, codes.Invalid.Because("%s: %v", path, err).Try("get it again with keyplex cert export")
			}
			all = append(all, c)
		}
	}
	return all, nil
}

func readWhole(path string, mostBytes int) ([]byte, error) {
	file, err := openData(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, int64(mostBytes)+1))
	if len(content) > mostBytes {
		return nil, codes.Invalid.Because("%s has over %d bytes", path, mostBytes).Try("check that it is the right file, and in the right place among the arguments")
	}
	return content, err
}

// withClient is for commands that need the cluster only sometimes.
func (a *app) withClient(do func(*keyplex.Client) error) error {
	c, err := keyplex.Open(a.config)
	if err != nil {
		return err
	}
	defer c.Close()
	return do(c)
}

type verification struct {
	*app
	certificates []string
	directive    codesign.Directive

	path      string
	data      io.Reader
	signature []byte
	trusted   []*cert.Certificate
}

func (a *app) verifyCommand() *cobra.Command {
	v := verification{app: a, directive: codesign.Directive{FailLoad: codesign.AnyBad}}
	cmd := leaf("verify FILE SIGNATURE", "Check a file against its signature", "keyplex verify release.tar release.sig --cert signer.pem", v.run)
	cmd.Long = `With --cert, the signer must be one of those certificates; pkcs7 and kdsa signatures then need
no cluster. Without it, the signer must be you, or for the program format have its root in the
cluster's verification ring, if there is one.`
	cmd.Flags().StringArrayVar(&v.certificates, "cert", nil, "a `file` with the signer's certificate; may be repeated")
	wordFlag(cmd, &v.directive.FailLoad, "failload", "for the program format, `which` failures are errors: anybad (the default), badsigonly or never")
	return cmd
}

func (v *verification) run(ctx context.Context, args []string) (err error) {
	if v.trusted, err = readCertificates(v.certificates); err != nil {
		return err
	}
	if v.signature, err = readWhole(args[1], 1<<20); err != nil {
		return err
	}
	data, err := openData(args[0])
	if err != nil {
		return err
	}
	defer data.Close()
	v.path, v.data = args[0], interruptible(ctx, data)

	switch format := codesig.Detect(v.signature); {
	case format == codesig.FormatProgram:
		return v.withClient(func(c *keyplex.Client) error { return v.program(ctx, c) })
	case format != "" && v.trusted == nil:
		if err := v.withClient(func(c *keyplex.Client) error { return v.trustSelf(ctx, c, format) }); err != nil {
			return codes.VerifyUntrusted.Because("there is no certificate to check the signature with: %v", err).Try("give the signer's with --cert FILE")
		}
	}
	signer, err := codesign.Verify(v.data, v.signature, v.trusted...)
	if errors.Is(err, codes.VerifyUntrusted) && v.certificates == nil {
		return codes.VerifyUntrusted.Because("the signature is not yours").Try("give the signer's certificate with --cert FILE")
	}
	if err != nil {
		return err
	}
	return v.good(signer)
}

func (v *verification) trustSelf(ctx context.Context, c *keyplex.Client, format codesig.Format) error {
	own, err := codesign.NewSigner(ctx, c, codesign.Options{Format: format})
	if err == nil {
		v.trusted = append(v.trusted, own.Certificate())
	}
	return err
}

func (v *verification) program(ctx context.Context, c *keyplex.Client) error {
	directive := &v.directive
	if v.trusted != nil {
		directive = nil
	}
	verdict, err := codesign.VerifyProgram(ctx, c, filepath.Base(v.path), v.data, v.signature, directive)
	// This failure comes last, so the signature is good and only trust is in question.
	ownOnly := errors.Is(err, codes.VerifyNoProfile) && v.trustSelf(ctx, c, codesig.FormatProgram) == nil
	switch {
	case err != nil && !ownOnly:
		return err
	case verdict.Failure != nil:
		return say(v.app, signedFile{File: v.path, Format: codesig.FormatProgram, Failure: verdict.Failure},
			"The signature fails with 0/0/%s, which --failload lets pass: %s.", filepath.Base(string(verdict.Failure.Code)), verdict.Failure.Cause)
	case v.trusted == nil:
		return v.good(verdict.Signer)
	}
	p, _ := codesig.ParseProgram(v.signature) // the cluster has read it
	if at := slices.IndexFunc(v.trusted, func(c *cert.Certificate) bool { return bytes.Equal(c.Raw, p.Chain[0]) }); at >= 0 {
		return v.good(v.trusted[at])
	}
	if ownOnly {
		return err
	}
	return codes.VerifyUntrusted.Because("the signer is %s, which is none of the certificates given", verdict.Signer.Subject).Try("get the signer's own certificate, not its authority's")
}

func (v *verification) good(signer *cert.Certificate) error {
	signed := signedBy(v.path, codesig.Detect(v.signature), signer)
	return say(v.app, signed, "The signature is good: %s is as %s signed it.", v.path, signed.Signer)
}
