package hsm

import (
	"bytes"
	"context"
	"crypto"
	"crypto/aes"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"

	"github.com/miekg/pkcs11"

	"github.com/keyplex/keyplex/accel/dh"
	"github.com/keyplex/keyplex/accel/secret"
	"github.com/keyplex/keyplex/accel/xts"
	"github.com/keyplex/keyplex/hsm/internal/cryptoki"
)

var (
	knownICV = ICV{1, 2, 3, 4, 5, 6, 7, 8}
	// The backup key of knownMaster and a zero salt, by OpenSSL.
	knownBackupKey = unhex("64b4a6460e19c4d8090949616a33923d858760816adbf368ce93af44f5c15b93")
)

// A prober runs the checks of [Probe], through the code that a node would run.
type prober struct{ token *Token }

// knownECB is crypto/aes under knownDataKey.
func knownECB(in []byte) []byte { return softwareECB(knownDataKey, in) }

func softwareECB(key, in []byte) []byte {
	c, err := aes.NewCipher(key)
	if err != nil {
		panic(err)
	}
	out := make([]byte, len(in))
	for i := 0; i < len(in); i += aes.BlockSize {
		c.Encrypt(out[i:], in[i:])
	}
	return out
}

// expect adds to err the comparison of an answer with the known one.
func expect(got, want []byte, err error) error {
	if err == nil && !bytes.Equal(got, want) {
		return errWrongAnswer
	}
	return err
}

// plant makes knownMaster a master key of this connection alone. It is a
// session object, which no other program sees and which ends with the probe.
func (p prober) plant(ctx context.Context, attributes template) error {
	return p.token.do(ctx, func(s *session) error {
		key, err := s.create(attributes.with(pkcs11.CKA_VALUE, knownMaster))
		if err == nil {
			s.keep(key)
			s.conn.masters.Store(knownWrapped.Master, key)
		}
		return err
	})
}

func (p prober) ecb(ctx context.Context) (string, error) {
	return "", p.token.do(ctx, func(s *session) error {
		key, err := s.create(xtsKey.with(pkcs11.CKA_VALUE, knownDataKey))
		if err != nil {
			return err
		}
		plain := xtsKeyPart.input(knownICV)
		got, err := s.ecb(encrypt, key, plain)
		if err := expect(got, knownECB(plain), err); err != nil {
			return err
		}
		got, err = s.ecb(decrypt, key, got)
		return expect(got, plain, err)
	})
}

func (p prober) wrap(ctx context.Context) (_ string, err error) {
	if p.token.wrapMechanism, err = use(ctx, p.token, (*session).chooseWrapMechanism); err != nil {
		return "", err
	}
	return "RFC 5649 as " + cryptoki.MechanismName(p.token.wrapMechanism), nil
}

func (p prober) digest(ctx context.Context) (string, error) {
	err := p.token.do(ctx, func(s *session) error {
		key, err := s.create(p.token.masterKey().with(pkcs11.CKA_VALUE, knownMaster))
		if err != nil {
			return err
		}
		got, err := s.pattern(key)
		return expect(got[:], knownWrapped.Master[:], err)
	})
	if errors.Is(err, errIndigestible) {
		err = fmt.Errorf("%w; a node can do without, but takes a stored master key's name on trust", err)
	}
	return "", err
}

func (p prober) seal(ctx context.Context) (string, error) {
	return "", p.token.do(ctx, (*session).testSeal)
}

// masterStorage stores a key in both ways that master keys are stored, under a
// label that no node takes for a master key's.
func (p prober) masterStorage(ctx context.Context) (string, error) {
	if err := p.token.checkStorage(); err != nil {
		return "", err
	}
	if p.token.sealed {
		if _, err := p.seal(ctx); err != nil {
			return "", err
		}
	}
	label := []byte("keyplex probe " + rand.Text())
	name := template{}.with(pkcs11.CKA_TOKEN, yes).with(pkcs11.CKA_LABEL, label)
	err := p.token.change(ctx, func(s *session) error {
		attributes := p.token.masterKey().with(pkcs11.CKA_VALUE, knownMaster)
		if err := s.store(attributes.with(pkcs11.CKA_LABEL, label)); err != nil {
			return err
		}
		key, err := s.create(attributes)
		if err != nil {
			return err
		}
		if err := s.keepMade(s.copy(key, name)); err != nil {
			return err
		}
		stored, err := s.find(name)
		if err == nil && len(stored) < 2 {
			return errors.New("the token does not find a key that it has stored")
		}
		for _, key := range stored {
			if value, _ := s.attribute(key, pkcs11.CKA_VALUE); bytes.Equal(value, knownMaster) {
				return errors.New("the token reveals a sensitive key")
			}
			if genuine, err := s.mayHavePattern(key, knownWrapped.Master); err != nil {
				return err
			} else if !genuine {
				return errWrongAnswer
			}
		}
		return err
	})
	return "", errors.Join(err, p.remove(ctx, name))
}

// remove destroys what a check has stored, even if ctx has ended.
func (p prober) remove(ctx context.Context, name template) error {
	return p.token.change(context.WithoutCancel(ctx), func(s *session) error {
		stored, err := s.find(name)
		if err != nil {
			return err
		}
		return s.destroy(stored...)
	})
}

func (p prober) dataKeys(ctx context.Context) (string, error) {
	generated, err := p.token.GenerateDataKey(ctx, knownWrapped.Master)
	if err != nil {
		return "", err
	}
	if _, err := p.token.Rewrap(ctx, generated, knownWrapped.Master); err != nil {
		return "", err
	}
	key := secret.Move(slices.Clone(knownDataKey))
	defer key.Wipe()
	imported, err := p.token.ImportDataKey(ctx, knownWrapped.Master, key)
	if err := expect(imported.Blob, knownWrapped.Blob, err); err != nil {
		return "", err
	}
	got, err := p.token.reveal(ctx, imported, knownICV, xtsKeyPart)
	return "", expect(got, knownECB(xtsKeyPart.input(knownICV)), err)
}

func (p prober) derive(ctx context.Context) (string, error) {
	return "", p.token.do(ctx, func(s *session) error {
		base, err := s.create(dataKey.with(pkcs11.CKA_VALUE, knownDataKey))
		if err != nil {
			return err
		}
		input := xtsDataPart.input(knownICV)
		key, err := s.derive(base, input)
		if err != nil {
			return err
		}
		got, err := s.ecb(encrypt, key, input)
		return expect(got, softwareECB(knownECB(input), input), err)
	})
}

// xts fills one whole call, since tokens limit its size, and steals ciphertext.
func (p prober) xts(ctx context.Context) (string, error) {
	accelerator, err := xts.New(knownECB(xtsKeyPart.input(knownICV)))
	if err != nil {
		return "", err
	}
	defer accelerator.Wipe()
	plain := make([]byte, ECBCallBytes+2*aes.BlockSize+1)
	rand.Read(plain)
	text, want := slices.Clone(plain), make([]byte, len(plain))
	blocks := []xts.Block{{Dst: text, Src: text, Tweak: [16]byte(plain)}}
	if err := accelerator.Encrypt(want, plain, &blocks[0].Tweak); err != nil {
		return "", err
	}
	if err := expect(text, want, p.token.EncryptBlocks(ctx, knownWrapped, knownICV, blocks)); err != nil {
		return "", err
	}
	return "", expect(text, plain, p.token.DecryptBlocks(ctx, knownWrapped, knownICV, blocks))
}

func (p prober) backupKey(ctx context.Context) (string, error) {
	key, err := p.token.BackupKey(ctx, knownWrapped.Master, Salt{})
	if err != nil {
		return "", err
	}
	defer key.Wipe()
	return "", expect(key.Reveal(), knownBackupKey, nil)
}

// probePair returns the check of one kind of key pair. It rewraps the key too, as a
// change of master key would.
func probePair(kind KeyKind, bits int) func(prober, context.Context) (string, error) {
	return func(p prober, ctx context.Context) (string, error) {
		pair, err := p.token.GeneratePair(ctx, knownWrapped.Master, kind, bits)
		if err != nil {
			return "", err
		}
		if pair.Private, err = p.token.Rewrap(ctx, pair.Private, pair.Private.Master); err != nil {
			return "", err
		}
		digest := sha256.Sum256(pair.Private.Blob)
		sig, err := p.token.Sign(ctx, pair, digest[:], crypto.SHA256)
		if err != nil {
			return "", err
		}
		valid, err := p.token.Verify(ctx, pair.Public, digest[:], sig, crypto.SHA256)
		switch public, _ := x509.ParsePKIXPublicKey(pair.Public); public := public.(type) {
		case *ecdsa.PublicKey:
			valid = valid && ecdsa.VerifyASN1(public, digest[:], sig)
		case *rsa.PublicKey:
			valid = valid && rsa.VerifyPKCS1v15(public, crypto.SHA256, digest[:], sig) == nil
		}
		if err == nil && !valid {
			return "", errWrongAnswer
		}
		return "", err
	}
}

// release takes a private key out, as a key for the accelerator is.
func (p prober) release(ctx context.Context) (string, error) {
	pair, err := p.token.GeneratePair(ctx, knownWrapped.Master, P256, 0)
	if err != nil {
		return "", err
	}
	released, err := p.token.ReleasePrivateKey(ctx, pair.Private)
	if err != nil {
		return "", err
	}
	defer released.Wipe()
	_, err = p.token.ImportPair(ctx, knownWrapped.Master, released, pair.Public)
	return "", err
}

func (p prober) dh(ctx context.Context) (string, error) {
	group, err := dh.FFDHE(2048)
	if err != nil {
		return "", err
	}
	x := secret.Move(slices.Clone(knownDataKey))
	defer x.Wipe()
	prime, g, _ := group.Parameters()
	want := g.Exp(g, new(big.Int).SetBytes(knownDataKey), prime).FillBytes(make([]byte, group.Size()))
	got, err := p.token.DHPublicValue(ctx, group, x)
	return "", expect(got, want, err)
}

// oaep has the token send a master key to itself.
func (p prober) oaep(ctx context.Context) (string, error) {
	if err := p.plant(ctx, sealedMasterKey.wrappable()); err != nil {
		return "", err
	}
	return use(ctx, p.token, func(s *session) (string, error) {
		r, err := s.newReceiver()
		if err != nil {
			return "", err
		}
		reply, err := s.send(knownWrapped.Master, r.request)
		if err != nil {
			return "", err
		}
		var names []string
		for _, h := range r.request.hashes {
			names = append(names, h.hash.String())
		}
		_, err = s.receive(r, reply, knownWrapped)
		return "with " + strings.Join(names, ", "), err
	})
}

func (p prober) secretStorage(ctx context.Context) (_ string, err error) {
	if err := p.token.checkStorage(); err != nil {
		return "", err
	}
	name := SecretName("probe " + rand.Text())
	content := secret.New(maxSecretBytes)
	defer content.Wipe()
	rand.Read(content.Reveal())
	defer func() { err = errors.Join(err, p.remove(ctx, name.template())) }()
	if err := p.token.PutSecret(ctx, name, content); err != nil {
		return "", err
	}
	got, err := p.token.GetSecret(ctx, name)
	if err != nil {
		return "", err
	}
	defer got.Wipe()
	return "", expect(got.Reveal(), content.Reveal(), nil)
}
