package hsm

import (
	"context"
	"crypto/rand"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/pkcs11"
)

func newSecretName(t *testing.T, token *Token, prefix SecretName) SecretName {
	name := prefix + SecretName(rand.Text())
	t.Cleanup(func() { ok(t, token.DeleteSecret(context.WithoutCancel(t.Context()), name)) })
	return name
}

func hasSecret(t *testing.T, token *Token, name SecretName, want []byte) {
	t.Helper()
	got, err := token.GetSecret(t.Context(), name)
	ok(t, err)
	defer got.Wipe()
	same(t, "secret", got.Reveal(), want)
}

func TestSecrets(t *testing.T) {
	eachToken(t, func(t *testing.T, cfg Config) {
		token, ctx := open(t, cfg), t.Context()
		name := newSecretName(t, token, "")
		longer := newSecretName(t, token, name)
		ok(t, token.PutSecret(ctx, longer, hide([]byte("other"))))
		before := objects(t, token, yes)
		_, err := token.GetSecret(ctx, name)
		refused(t, err, ErrNotFound)

		for _, value := range [][]byte{{0}, random(7), random(23), make([]byte, 32), random(maxSecretBytes)} {
			ok(t, token.PutSecret(ctx, name, hide(value)))
			hasSecret(t, token, name, value)
			says(t, token.PutSecret(ctx, name, nil), "has 0 bytes")
			says(t, token.PutSecret(ctx, name, hide(random(maxSecretBytes+1))), "16385 bytes")
			hasSecret(t, token, name, value)
			if n := objects(t, token, yes); n != before+1 {
				t.Fatalf("one secret takes %d objects", n-before)
			}
		}
		for _, bad := range []SecretName{"", SecretName(strings.Repeat("n", 65))} {
			says(t, token.PutSecret(ctx, bad, newPIN()), "cannot name a secret")
		}

		ok(t, token.DeleteSecret(ctx, name))
		_, err = token.GetSecret(ctx, name)
		refused(t, err, ErrNotFound)
		hasSecret(t, token, longer, []byte("other"))
	})
}

func TestSecretNeedsThePIN(t *testing.T) {
	eachOwnToken(t, func(t *testing.T, cfg Config) {
		token := open(t, cfg)
		ok(t, token.PutSecret(t.Context(), "private", newPIN()))
		sabotage(t, token, func(lib *pkcs11.Ctx, c *connection) error {
			s := c.sessions[0]
			readable := func() bool {
				found, _ := s.find(template{}.with(pkcs11.CKA_LABEL, []byte("keyplex secret private")))
				return slices.ContainsFunc(found, func(object pkcs11.ObjectHandle) bool {
					_, asData := s.attribute(object, pkcs11.CKA_VALUE)
					_, asKey := s.readByWrapping(object)
					return asData == nil || asKey == nil
				})
			}
			before := readable()
			ok(t, lib.Logout(s.handle))
			if after := readable(); !before || after {
				t.Errorf("readable with a login: %v; without: %v", before, after)
			}
			return nil
		})
	})
}

// storeGeneration leaves what a crash in the middle of PutSecret would.
func storeGeneration(t *testing.T, token *Token, name SecretName, version, generation byte, content string) {
	value := slices.Concat([]byte{version, 0, 0, 0, 0, 0, 0, 0, generation}, []byte(content))
	ok(t, token.change(t.Context(), func(s *session) error {
		return s.store(name.template().with(pkcs11.CKA_CLASS, number(pkcs11.CKO_DATA)).with(pkcs11.CKA_VALUE, value))
	}))
}

func TestInterruptedSecretReadsAsTheNewest(t *testing.T) {
	token := open(t, newSoftHSM(t))
	storeGeneration(t, token, "torn", secretVersion, 4, "older")
	storeGeneration(t, token, "torn", secretVersion, 9, "newest")
	storeGeneration(t, token, "torn", secretVersion, 5, "old")
	hasSecret(t, token, "torn", []byte("newest"))
	ok(t, token.PutSecret(t.Context(), "torn", hide([]byte("mended"))))
	hasSecret(t, token, "torn", []byte("mended"))
	if n := objects(t, token, yes); n != 1 {
		t.Errorf("%d generations are left", n)
	}
}

func TestSecretOfALaterVersionIsLeftAlone(t *testing.T) {
	token := open(t, newSoftHSM(t))
	storeGeneration(t, token, "later", secretVersion+1, 0, "precious")
	says(t, token.PutSecret(t.Context(), "later", newPIN()), "unknown format")
	_, err := token.GetSecret(t.Context(), "later")
	says(t, err, "unknown format")
}
