package hsm

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/miekg/pkcs11"
)

// exhibitPrefix starts the label of every object that [Token.Exhibit] may destroy.
const exhibitPrefix = "keyplex ring "

// Exhibit is a certificate in a key ring, as the token's other users are to see it.
type Exhibit struct {
	Label string
	// The certificate, and three of its fields, all in DER.
	Certificate, Subject, Issuer, Serial []byte
	// Pair is nil if the ring has only the certificate.
	Pair *KeyPair
}

// An exhibitID is the CKA_ID that an exhibit's objects share. It changes with
// what they hold, and not with the master key.
type exhibitID string

func (e Exhibit) id() exhibitID {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %t %x", e.Label, e.Pair != nil, e.Certificate))
	return exhibitID(sum[:20])
}

// Exhibit makes the token's stored rings equal to want. A private key can sign
// there and cannot be taken out. One that fails does not hold up the rest.
func (t *Token) Exhibit(ctx context.Context, want []Exhibit) error {
	shown, err := use(ctx, t, (*session).exhibits)
	if err != nil {
		return err
	}
	var errs []error
	for _, e := range want {
		// The certificate is stored last, so it stands for the whole.
		if !shown[e.id()] {
			// A job for each, since it has the token to itself.
			if err := t.change(ctx, e.store); err != nil {
				errs = append(errs, fmt.Errorf("%s: %w", e.Label, err))
			}
		}
		delete(shown, e.id())
	}
	for id := range shown {
		errs = append(errs, t.change(ctx, id.destroy))
	}
	return errors.Join(errs...)
}

// exhibits returns what is stored, and whether each has its certificate.
func (s *session) exhibits() (map[exhibitID]bool, error) {
	shown := map[exhibitID]bool{}
	for _, class := range []uint{pkcs11.CKO_PRIVATE_KEY, pkcs11.CKO_PUBLIC_KEY, pkcs11.CKO_CERTIFICATE} {
		objects, err := s.find(template{{Type: pkcs11.CKA_TOKEN, Value: yes}, {Type: pkcs11.CKA_CLASS, Value: number(class)}})
		if err != nil {
			return nil, err
		}
		for _, object := range objects {
			v, err := s.attributes(object, pkcs11.CKA_LABEL, pkcs11.CKA_ID)
			if err != nil {
				return nil, err
			}
			if bytes.HasPrefix(v[0], []byte(exhibitPrefix)) {
				shown[exhibitID(v[1])] = class == pkcs11.CKO_CERTIFICATE
			}
		}
	}
	return shown, nil
}

func (id exhibitID) template() template {
	return template{{Type: pkcs11.CKA_TOKEN, Value: yes}, {Type: pkcs11.CKA_ID, Value: []byte(id)}}
}

func (id exhibitID) destroy(s *session) error {
	objects, err := s.find(id.template())
	if err != nil {
		return err
	}
	return s.destroy(objects...)
}

func (e Exhibit) store(s *session) error {
	if err := e.id().destroy(s); err != nil { // what a crash left
		return err
	}
	name := e.id().template().with(pkcs11.CKA_LABEL, []byte(exhibitPrefix+e.Label)).with(pkcs11.CKA_SUBJECT, e.Subject)
	if e.Pair != nil {
		half, err := e.Pair.half()
		if err != nil {
			return err
		}
		private, err := s.unwrapPrivate(e.Pair.Private, half, half.kind.template().merge(name))
		if err != nil {
			return err
		}
		s.keep(private)
		if err := s.store(half.template().merge(name).with(pkcs11.CKA_PRIVATE, no)); err != nil {
			return err
		}
	}
	return s.store(slices.Concat(name, template{
		{Type: pkcs11.CKA_CLASS, Value: number(pkcs11.CKO_CERTIFICATE)},
		{Type: pkcs11.CKA_CERTIFICATE_TYPE, Value: number(pkcs11.CKC_X_509)},
		{Type: pkcs11.CKA_PRIVATE, Value: no},
		{Type: pkcs11.CKA_ISSUER, Value: e.Issuer},
		{Type: pkcs11.CKA_SERIAL_NUMBER, Value: e.Serial},
		{Type: pkcs11.CKA_VALUE, Value: e.Certificate},
	}))
}
