package hsm

import "testing"

func TestSecretKeysAreApartFromDataKeys(t *testing.T) {
	f, value := newFixture(t, oneToken(t)), random(32)
	key, err := f.ImportSecretKey(t.Context(), f.master, ClearKey{SecretAES, value})
	ok(t, err)
	key, err = f.Rewrap(t.Context(), key, load(t, f.Token, random(32)))
	ok(t, err)
	released, err := f.ReleaseSecretKey(t.Context(), key)
	ok(t, err)
	same(t, "the released key", released.Reveal(), value)

	_, err = f.ReleaseXTSKey(t.Context(), key, ICV{})
	says(t, err, "not a data key")
	_, err = f.ReleaseSecretKey(t.Context(), f.data)
	says(t, err, "not an application's secret key")
	_, err = f.Seal(t.Context(), f.data, random(12), nil, nil)
	says(t, err, "not an application's secret key")

	// A data key's check value does not pass for a secret key's.
	disguised := f.data
	disguised.Kind = SecretAES
	_, err = f.ReleaseSecretKey(t.Context(), disguised)
	refused(t, err, ErrDamagedKey)
}
