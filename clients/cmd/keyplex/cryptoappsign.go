package main

import (
	"context"
	"crypto"
	_ "crypto/sha1"
	_ "crypto/sha256"
	_ "crypto/sha512"
	"errors"
	"io"
	"strings"

	"github.com/keyplex/keyplex/clients/keyplex/appkeys"
	"github.com/keyplex/keyplex/protocol/appkey"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/qc3"
)

// A proofReport is a cryptoReport that names the version of the key.
type proofReport struct {
	cryptoReport
	Version appkey.Version `json:"version,omitempty"`
}

func hashOf(hash qc3.Hash) (crypto.Hash, error) { return appkey.ParseHash(qc3.Word(hash)) }

// prepare returns what is sent to be signed or verified: the input's digest, or all of it for a key that takes no hash.
func (u *versionedUse) prepare(f *signatureFlags, in io.Reader) (_ []byte, scheme appkeys.Scheme, err error) {
	keyType := string(u.info.Type)
	isRSA, isECDSA := strings.HasPrefix(keyType, "rsa"), strings.HasPrefix(keyType, "ecdsa")
	switch {
	case f.Scheme == 0, isRSA && (f.Scheme == qc3.PSS || f.Scheme == qc3.PKCS1Type1), isECDSA && f.Scheme == qc3.ECDSA:
	default:
		return nil, scheme, usageError(
			u.cmd, "key %s, of type %s, cannot sign by %s", u.info.Name, keyType, qc3.Word(f.Scheme),
		)
	}
	if !isRSA && !isECDSA {
		if u.cmd.Flags().Changed("hash") {
			return nil, scheme, usageError(u.cmd, "a key of type %s takes no --hash", keyType)
		}
		message, err := readMessage(in, "a key of type "+keyType+" signs it whole")
		return message, scheme, err
	}

	scheme = appkeys.Scheme{Prehashed: true, PSS: isRSA && f.Scheme != qc3.PKCS1Type1, JOSE: f.jose}
	if scheme.Hash, err = hashOf(f.Hash); err != nil {
		return nil, scheme, err
	}
	digest := scheme.Hash.New()
	_, err = io.Copy(digest, in)
	return digest.Sum(nil), scheme, err
}

func (u *versionedUse) sign(ctx context.Context, f *signatureFlags, out io.Writer, in io.Reader) (qc3.Site, error) {
	input, scheme, err := u.prepare(f, in)
	if err != nil {
		return qc3.Site{}, err
	}
	signature, err := u.key.Sign(ctx, input, scheme)
	if err == nil {
		_, err = out.Write(signature.Bytes)
	}
	return u.site(), err
}

func (a *app) verifyVersioned(ctx context.Context, f *signatureFlags, signature []byte, in io.Reader) error {
	u := &f.use
	input, scheme, err := u.prepare(f, in)
	if err != nil {
		return err
	}
	if err := u.key.Verify(ctx, input, appkeys.Proof{Bytes: signature}, scheme); err != nil {
		return u.explainInvalid("signature", err)
	}
	return say(a, reportOf(nil, u.site()), "The signature is valid.")
}

// hmacVersioned prints an HMAC, or checks one that is claimed.
func (a *app) hmacVersioned(
	ctx context.Context, u *versionedUse, qc3Hash qc3.Hash, claimed []byte, in io.Reader,
) error {
	hash, err := hashOf(qc3Hash)
	if err != nil {
		return err
	}
	message, err := readMessage(in, "an application's key takes it whole")
	if err != nil {
		return err
	}
	if u.cmd.Flags().Changed("verify") {
		if err := u.key.VerifyHMAC(ctx, message, appkeys.Proof{Bytes: claimed}, hash); err != nil {
			return u.explainInvalid("HMAC", err)
		}
		return say(a, reportOf(nil, u.site()), "The HMAC is valid.")
	}
	mac, err := u.key.HMAC(ctx, message, hash)
	if err != nil {
		return err
	}
	return say(a, proofReport{reportOf(mac.Bytes, u.site()), mac.Version}, "%x", mac.Bytes)
}

func (u *versionedUse) explainInvalid(what string, err error) error {
	if !errors.Is(err, appkeys.ErrNotValid) {
		return err
	}
	return codes.Invalid.Because("the %s is not valid: no version of key %s that may verify has made it of this input", what, u.info.Name).
		Try("check the file, the key and the hash")
}
