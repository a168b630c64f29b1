package hsm

import (
	"crypto"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/miekg/pkcs11"

	"github.com/keyplex/keyplex/accel/secret"
)

func newAnchor(t *testing.T) *standIn {
	s := newStandIn(t, "")
	s.Level = Anchor
	return s
}

func (a *anchored) inMemory() (keys []*secret.Bytes) {
	a.mu.RLock()
	defer a.mu.RUnlock()
	for _, key := range a.masters {
		keys = append(keys, key)
	}
	return keys
}

func TestAnAnchorWipesItsKeysWhenTheTokenGoes(t *testing.T) {
	s := newAnchor(t)
	f := newFixture(t, s.Config)
	memory := f.anchored.inMemory()[0].Reveal()
	same(t, "the master key in memory", memory, f.masterValue)
	f.anchored.inMemory() // whose lock orders those reads before the wiping

	s.inject("fail * " + deviceError)
	awaitHealth(t, f.Token, false) // although nobody uses it
	eventually(t, func() error { return expect([]byte{byte(len(f.anchored.inMemory()))}, []byte{0}, nil) })
	same(t, "its memory afterwards", memory, make([]byte, 32))
	refused(t, serves(t.Context(), f.Token, f.data, f.dataValue), ErrUnavailable)

	s.mend(f.Token)
	ok(t, serves(t.Context(), f.Token, f.data, f.dataValue))
}

func TestAnAnchorsFilesNeedItsKey(t *testing.T) {
	s, ctx := newAnchor(t), t.Context()
	first, err := Open(ctx, s.Config)
	ok(t, err)
	master, err := first.GenerateMasterKey(ctx)
	ok(t, err)
	ok(t, first.Close())

	token := open(t, s.Config)
	if !holds(t, token, master) {
		t.Fatal("the master key has not outlasted a restart")
	}
	sabotage(t, token, func(lib *pkcs11.Ctx, c *connection) error {
		return lib.DestroyObject(c.Sessions[0], c.anchor.Load().object)
	})
	says(t, token.Ping(ctx), "anchor key", "is gone")
	_, err = token.GenerateDataKey(ctx, master)
	refused(t, err, ErrUnavailable)
	ok(t, token.Close())

	// A new anchor key opens none of the old files, and destroys none.
	files := secretFiles(t, s.SecretsDir)
	f := newFixture(t, s.Config)
	if holds(t, f.Token, master) || !slices.Contains(secretFiles(t, s.SecretsDir), files[0]) {
		t.Error("the old file was opened, or removed")
	}
}

func TestADamagedFileIsAMissingMasterKey(t *testing.T) {
	s := newAnchor(t)
	f := newFixture(t, s.Config)
	path := secretFiles(t, s.SecretsDir)[0]
	whole, err := os.ReadFile(path)
	ok(t, err)
	for i := range whole {
		flipped := slices.Clone(whole)
		flipped[i] ^= 1
		for _, spoiled := range [][]byte{flipped, whole[:i]} {
			ok(t, os.WriteFile(path, spoiled, 0o600))
			err := f.ProveMasterKey(t.Context(), f.data)
			refused(t, err, ErrNoMasterKey)
			says(t, err, path, "damaged")
		}
	}
	if holds(t, f.Token, f.master) {
		t.Error("it is listed")
	}
	load(t, f.Token, f.masterValue)
	ok(t, f.ProveMasterKey(t.Context(), f.data))

	// Nor does one file pass for another.
	ok(t, f.PutSecret(t.Context(), "a", newPIN()))
	ok(t, os.Rename(filepath.Join(filepath.Dir(path), "secret-a"), filepath.Join(filepath.Dir(path), "secret-b")))
	_, err = f.GetSecret(t.Context(), "b")
	says(t, err, "under that name")
}

func TestAnAnchorKeepsTheOldFileUntilTheNewOneOpens(t *testing.T) {
	s := newAnchor(t)
	token, old := open(t, s.Config), random(50)
	ok(t, token.PutSecret(t.Context(), "identity", hide(old)))
	files := secretFiles(t, s.SecretsDir)
	ok(t, os.Symlink("/dev/full", filepath.Join(filepath.Dir(files[0]), "draft-secret-identity")))
	err := token.PutSecret(t.Context(), "identity", newPIN())
	refused(t, err, ErrNotStored)
	says(t, err, "no space left")
	hasSecret(t, token, "identity", old)
}

func TestWhatAnAnchorRefuses(t *testing.T) {
	f, ctx := newFixture(t, newAnchor(t).Config), t.Context()
	pair, err := f.GeneratePair(ctx, f.master, RSA, 2048)
	ok(t, err)
	_, err = f.Sign(ctx, pair, random(32), crypto.SHA256)
	lacks(t, err)
	lacks(t, f.EncryptBlocks(ctx, f.data, ICV{}, nil))
	_, err = f.GeneratePair(ctx, f.master, Brainpool256, 0)
	lacks(t, err)

	stranger, err := f.GeneratePair(ctx, f.master, P256, 0)
	ok(t, err)
	private, err := f.ReleasePrivateKey(ctx, pair.Private)
	ok(t, err)
	_, err = f.ImportPair(ctx, f.master, private, stranger.Public)
	refused(t, err, ErrDamagedKey)
	_, err = f.ReleaseSecretKey(ctx, f.data)
	says(t, err, "not an application's secret key")
	f.data.Check[0] ^= 1
	refused(t, serves(ctx, f.Token, f.data, f.dataValue), ErrDamagedKey)
}

func TestAMasterKeyWhoseFileHasGoneIsFetchedAgain(t *testing.T) {
	sender, s := newFixture(t, newNSS(t)), newAnchor(t)
	token := open(t, s.Config)
	for range 2 {
		ok(t, token.ReceiveMasterKey(t.Context(), sender.data, from(sender.Token, sender.master)))
		files := secretFiles(t, s.SecretsDir)
		if len(files) != 1 {
			t.Fatalf("the files are %q", files)
		}
		ok(t, os.Remove(files[0]))
		if holds(t, token, sender.master) {
			t.Fatal("a key that a restart would lose is listed")
		}
	}
}
