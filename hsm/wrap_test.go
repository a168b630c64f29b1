package hsm

import (
	"bytes"
	"crypto/aes"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestDataKeysAgainstOpenSSL(t *testing.T) {
	eachToken(t, func(t *testing.T, cfg Config) {
		f := newFixture(t, cfg)
		same(t, "imported key", f.data.Blob, opensslWrap(t, f.masterValue, f.dataValue))

		k, err := f.GenerateDataKey(t.Context(), f.master)
		ok(t, err)
		value := opensslWrap(t, f.masterValue, k.Blob, "-d")
		ok(t, serves(t.Context(), f.Token, k, value))
		c, err := aes.NewCipher(value)
		ok(t, err)
		block := make([]byte, 16)
		c.Encrypt(block, block)
		same(t, "check value", k.Check[:], block[:8])

		_, err = f.ImportDataKey(t.Context(), f.master, hide(random(31)))
		says(t, err, "32 bytes, not 31")
	})
}

func TestDerivationAgainstCryptoAES(t *testing.T) {
	eachToken(t, func(t *testing.T, cfg Config) {
		f, ctx := newFixture(t, cfg), t.Context()
		rapid.Check(t, func(t *rapid.T) {
			value, icv := rapid.Make[[32]byte]().Draw(t, "key"), rapid.Make[ICV]().Draw(t, "icv")
			want := derived(value[:], icv)
			k, err := f.ImportDataKey(ctx, f.master, hide(value[:]))
			ok(t, err)
			released, err := f.ReleaseXTSKey(ctx, k, icv)
			ok(t, err)
			defer released.Wipe()
			same(t, "XTS key", released.Reveal(), want[:64])
			verification, err := f.VerificationValue(ctx, k, icv)
			ok(t, err)
			same(t, "verification value", verification[:], want[64:])
		})
	})
}

func flipped(b []byte, i int) []byte {
	b = slices.Clone(b)
	b[i] ^= 1 << (i % 8)
	return b
}

// damagedCopies spoils each byte of the blob in turn, and the key in other ways.
func damagedCopies(k WrappedKey, otherMaster Pattern) []WrappedKey {
	copies := []WrappedKey{
		{otherMaster, k.Kind, k.Blob, k.Check},
		{k.Master, k.Kind, k.Blob, [8]byte(flipped(k.Check[:], 7))},
	}
	if k.Kind == P256 {
		copies = append(copies, WrappedKey{k.Master, P521, k.Blob, k.Check})
	}
	blobs := [][]byte{nil, k.Blob[1:], k.Blob[8:], slices.Concat(k.Blob, make([]byte, 8)), make([]byte, 2048)}
	for i := range k.Blob {
		blobs = append(blobs, flipped(k.Blob, i))
	}
	for _, blob := range blobs {
		copies = append(copies, WrappedKey{k.Master, k.Kind, blob, k.Check})
	}
	return copies
}

func TestDamagedKeys(t *testing.T) {
	eachToken(t, func(t *testing.T, cfg Config) {
		f, ctx := newFixture(t, cfg), t.Context()
		other := load(t, f.Token, random(32))
		signing, err := f.GeneratePair(ctx, f.master, P256, 0)
		ok(t, err)
		// The sound keys are in the cache first, and must not answer for the others.
		ok(t, serves(ctx, f.Token, f.data, f.dataValue))
		ok(t, signs(ctx, f.Token, signing))
		conn, before := f.conn, objects(t, f.Token, no)

		for _, k := range damagedCopies(f.data, other) {
			refused(t, serves(ctx, f.Token, k, f.dataValue), ErrDamagedKey)
			_, err := f.Rewrap(ctx, k, other)
			refused(t, err, ErrDamagedKey)
		}
		for _, k := range damagedCopies(signing.Private, other) {
			refused(t, signs(ctx, f.Token, KeyPair{k, signing.Public}), ErrDamagedKey)
		}
		swapped, err := f.GeneratePair(ctx, f.master, P256, 0)
		ok(t, err)
		swapped.Private.Check, swapped.Public = signing.Private.Check, signing.Public
		refused(t, signs(ctx, f.Token, swapped), ErrDamagedKey)

		says(t, serves(ctx, f.Token, signing.Private, nil), "not a data key")
		_, err = f.Rewrap(ctx, WrappedKey{f.master, 99, f.data.Blob, f.data.Check}, other)
		says(t, err, "unknown kind 99")

		if f.conn != conn || objects(t, f.Token, no) != before {
			t.Error("damaged keys cost the connection, or left objects behind")
		}
	})
}

func TestRewrap(t *testing.T) {
	eachToken(t, func(t *testing.T, cfg Config) {
		f, ctx, newValue := newFixture(t, cfg), t.Context(), random(32)
		_, err := f.Rewrap(ctx, f.data, PatternOf(hide(newValue)))
		refused(t, err, ErrNoMasterKey)
		newMaster := load(t, f.Token, newValue)

		data, err := f.Rewrap(ctx, f.data, newMaster)
		ok(t, err)
		same(t, "blob", data.Blob, opensslWrap(t, newValue, f.dataValue))
		same(t, "check value", data.Check[:], f.data.Check[:])
		var pairs []KeyPair
		for _, kind := range []KeyKind{P256, P521} {
			pair, err := f.GeneratePair(ctx, f.master, kind, 0)
			ok(t, err)
			pair.Private, err = f.Rewrap(ctx, pair.Private, newMaster)
			ok(t, err)
			pairs = append(pairs, pair)
		}

		ok(t, f.DestroyMasterKey(ctx, f.master))
		ok(t, serves(ctx, f.Token, data, f.dataValue))
		for _, pair := range pairs {
			ok(t, signs(ctx, f.Token, pair))
			// OpenSSL prints the public key that the blob carries, if it has one.
			der := mustRun(t, opensslWrap(t, newValue, pair.Private.Blob, "-d"), "openssl", "pkey", "-inform", "DER", "-pubout", "-outform", "DER")
			if !bytes.Equal(der, pair.Public) {
				t.Errorf("the PKCS #8 of kind %d is not of its public key", pair.Private.Kind)
			}
		}
	})
}

func TestKeysCrossBetweenKindsOfToken(t *testing.T) {
	value, ctx := random(32), t.Context()
	tokens := [2]*Token{open(t, newSoftHSM(t)), open(t, newNSS(t))}
	p := load(t, tokens[0], value)
	load(t, tokens[1], value)
	for i, maker := range tokens {
		user := tokens[1-i]
		for _, kind := range []KeyKind{P256, P521} {
			pair, err := maker.GeneratePair(ctx, p, kind, 0)
			ok(t, err)
			ok(t, signs(ctx, user, pair))
			pair.Private, err = user.Rewrap(ctx, pair.Private, p)
			ok(t, err)
			ok(t, signs(ctx, maker, pair))
		}
	}
}
