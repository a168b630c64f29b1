package rsa

import (
	"bytes"
	"crypto"
	_ "crypto/md5"
	"crypto/rsa"
	"io"
	"testing"

	"github.com/keyplex/keyplex/accel/internal/mont"
	"github.com/keyplex/keyplex/accel/internal/mont/monttest"
)

// With the same salt, crypto/rsa must give the same signature or also refuse.
func TestSignAgainstStandardLibrary(t *testing.T) {
	for _, bits := range []int{1024, 1025} {
		key, standard := testKey(mont.Best(), bits), standardKey(bits)
		compare := func(digest []byte, opts crypto.SignerOpts) {
			got, err := key.Sign(seeded(1), digest, opts)
			want, refusal := standard.Sign(seeded(1), digest, opts)
			if !bytes.Equal(got, want) {
				t.Errorf("%d bits, %+v: got %x, %v; want %x, %v", bits, opts, got, err, want, refusal)
			}
		}
		for hash := range hashOIDs {
			digest := randomBytes(int(hash), hash.Size())
			compare(digest, hash)
			room := 128 - hash.Size() - 2
			for _, salt := range []int{rsa.PSSSaltLengthAuto, rsa.PSSSaltLengthEqualsHash, 1, room, room + 1} {
				compare(digest, &rsa.PSSOptions{Hash: hash, SaltLength: salt})
			}
		}
		for _, size := range []int{36, key.Size() - 11, key.Size() - 10} {
			compare(randomBytes(0, size), crypto.Hash(0))
		}
	}
}

func TestOpenSSL(t *testing.T) {
	digest := randomBytes(1, 32)
	for _, bits := range testSizes {
		pkeyutl := func(args ...string) []byte {
			common := []string{"pkeyutl", "-keyform", "DER", "-inkey", keyFile(bits), "-pkeyopt", "digest:sha256"}
			return monttest.OpenSSL(t, digest, append(common, args...)...)
		}
		v15, pss := pkeyutl("-sign"), pkeyutl("-sign", "-pkeyopt", "rsa_padding_mode:pss", "-pkeyopt", "rsa_pss_saltlen:0")
		for path := range mont.Best() + 1 {
			key := testKey(path, bits)
			if !bytes.Equal(must(key.Sign(nil, digest, crypto.SHA256)), v15) {
				t.Errorf("%d bits, %s: the PKCS #1 v1.5 signatures differ", bits, path)
			}
			if !bytes.Equal(must(key.Raw(must(encodePSS(bits, crypto.SHA256, digest, nil)))), pss) {
				t.Errorf("%d bits, %s: the PSS signatures differ", bits, path)
			}
		}
	}
}

func TestSaltIsFresh(t *testing.T) {
	encode := func() []byte { return must(Encode(nil, 2048, make([]byte, 32), &rsa.PSSOptions{Hash: crypto.SHA256})) }
	if first, second := encode(), encode(); bytes.Equal(first, second) {
		t.Error("two encodings are the same")
	}
}

func TestEncodeRefusals(t *testing.T) {
	digest := make([]byte, 64)
	for _, tc := range []struct {
		opts  crypto.SignerOpts
		cause string
	}{
		{nil, "no hash is named"},
		{(*rsa.PSSOptions)(nil), "no hash is named"},
		{crypto.BLAKE2b_512, "cannot sign with BLAKE2b-512"},
		{&rsa.PSSOptions{}, "cannot sign with"},
		{crypto.SHA256, "has 32 bytes, not 64"},
		{crypto.SHA512, "too long for a 512-bit key"},
		{&rsa.PSSOptions{Hash: crypto.SHA512}, "too long for a 512-bit key"},
		{&rsa.PSSOptions{Hash: crypto.SHA512, SaltLength: -2}, "a salt cannot have -2 bytes"},
	} {
		_, err := Encode(nil, 512, digest, tc.opts)
		refused(t, err, ErrInput, tc.cause)
	}
	_, err := Encode(new(bytes.Buffer), 2048, digest, &rsa.PSSOptions{Hash: crypto.SHA512})
	refused(t, err, io.EOF, "reading a salt")
}
