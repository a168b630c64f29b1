package hsm

import (
	"crypto/rand"
	"crypto/x509"
	"math/big"
	"testing"

	"github.com/miekg/pkcs11"
)

func (f *fixture) newExhibit(t *testing.T, label string, kind KeyKind) Exhibit {
	t.Helper()
	pair, err := f.GeneratePair(t.Context(), f.master, kind, 2048)
	ok(t, err)
	signer, err := f.Signer(t.Context(), pair)
	ok(t, err)
	template := &x509.Certificate{SerialNumber: big.NewInt(int64(kind))}
	template.Subject.CommonName = label
	der, err := x509.CreateCertificate(rand.Reader, template, template, signer.Public(), signer)
	ok(t, err)
	c, err := x509.ParseCertificate(der)
	ok(t, err)
	return Exhibit{Label: label, Certificate: der, Subject: c.RawSubject, Issuer: c.RawIssuer, Serial: []byte{2, 1, byte(kind)}, Pair: &pair}
}

func TestExhibit(t *testing.T) {
	eachOwnToken(t, func(t *testing.T, cfg Config) {
		f, ctx := newFixture(t, cfg), t.Context()
		a, b, bare := f.newExhibit(t, "A", P521), f.newExhibit(t, "B", RSA), f.newExhibit(t, "C", P256)
		bare.Pair = nil
		before := objects(t, f.Token, yes)
		for _, step := range []struct {
			want    []Exhibit
			objects int
		}{{[]Exhibit{a, bare}, 4}, {[]Exhibit{a, bare}, 4}, {[]Exhibit{b, a}, 6}, {nil, 0}} {
			ok(t, f.Exhibit(ctx, step.want))
			shown, err := use(ctx, f.Token, (*session).exhibits)
			ok(t, err)
			if len(shown) != len(step.want) {
				t.Errorf("%d exhibits, want %d", len(shown), len(step.want))
			}
			// NSS adds objects of its own.
			if got := objects(t, f.Token, yes) - before; got != step.objects && !isNSS(f.Token) {
				t.Errorf("%d objects, want %d", got, step.objects)
			}
		}
	})
}

func TestExhibitMendsWhatIsMissingAndNothingElse(t *testing.T) {
	eachOwnToken(t, func(t *testing.T, cfg Config) {
		cfg, calls := spyOn(t, cfg)
		f, ctx := newFixture(t, cfg), t.Context()
		e := f.newExhibit(t, "A", P521)
		want := []Exhibit{e}
		ok(t, f.Exhibit(ctx, want))
		for _, class := range exhibitClasses {
			part := e.id().template().with(pkcs11.CKA_CLASS, number(class))
			find := func(s *session) ([]pkcs11.ObjectHandle, error) { return s.find(part) }
			ok(t, f.change(ctx, func(s *session) error {
				found, err := find(s)
				ok(t, err)
				return s.destroy(found...)
			}))
			ok(t, f.Exhibit(ctx, want))
			if found, err := use(ctx, f.Token, find); len(found) != 1 {
				t.Errorf("%d objects of class %d, want 1: %v", len(found), class, err)
			}
		}
		before := calls("C_DestroyObject")
		ok(t, f.Exhibit(ctx, want))
		if calls("C_DestroyObject") != before {
			t.Error("a whole exhibit was stored again")
		}
	})
}
