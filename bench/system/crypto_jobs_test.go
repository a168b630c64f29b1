package system

import (
	"bytes"
	"context"
	"io"
	"math/bits"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/gcmstream"
	"github.com/keyplex/keyplex/protocol/qc3"
)

type cryptoCall func(context.Context, qc3.Algorithm, qc3.Key, ...[]byte) (keyplex.CryptoResult, error)

// testSplits uses each context again and again, which shows that it starts afresh.
func (s *cryptoStage) testSplits() {
	random := rand.New(rand.NewPCG(10, 19))
	split := func(job *keyplex.CryptoJob, call cryptoCall, a qc3.Algorithm, k qc3.Key, data []byte) []byte {
		want, token := s.bytesOf(call(s.ctx, a, k, data)), s.algorithmIn(job, a)
		for range 3 {
			if cipher, ok := a.(qc3.Symmetric); ok && cipher.Mode == qc3.GCM {
				token = s.algorithmIn(job, a)
			}
			var got []byte
			rest, key := data, k
			for len(rest) > 0 && random.IntN(8) > 0 {
				n := min(len(rest), []int{0, 1, 8, 16, random.IntN(50)}[random.IntN(5)])
				got, rest, key = append(got, s.bytesOf(call(s.ctx, token.More(), key, rest[:n]))...), rest[n:], nil
			}
			s.same(append(got, s.bytesOf(call(s.ctx, token, key, rest))...), want, "%+v in pieces", a)
		}
		return want
	}
	ciphers := []qc3.Symmetric{
		aesECB, aesCBC, aesPadded, aesGCM,
		{Cipher: qc3.AES, BlockLength: 24, Mode: qc3.CBC, Pad: qc3.PadCharacter, IV: noise(1, 24)},
		{Cipher: qc3.RC2, Mode: qc3.ECB, Pad: qc3.PKCS5, EffectiveBits: 99},
		{Cipher: qc3.RC4},
	}
	for _, mode := range []qc3.Mode{qc3.CBC, qc3.OFB, qc3.CFB1, qc3.CFB8, qc3.CFB64} {
		ciphers = append(ciphers, qc3.Symmetric{Cipher: qc3.TripleDES, Mode: mode, IV: noise(2, 8)})
	}
	data, pair := noise(3, 96), s.newPair(qc3.KeySpec{Type: qc3.KeyRSA, Bits: 1024})
	for _, at := range bothSites {
		job := s.jobOf(s.On(at))
		for _, a := range ciphers {
			if !slices.Contains(sitesFor(a), at) {
				continue
			}
			k := s.keyIn(job, qc3.KeyString{Type: qc3.KeyType(a.Cipher), Bytes: noise(4, 24)})
			s.same(split(job, job.Decrypt, a, k, split(job, job.Encrypt, a, k, data)), data, "%+v there and back", a)
			if a.Mode == qc3.CBC && a.Pad == qc3.NoPad {
				split(job, job.MAC, a, k, data[:91])
			}
		}
		once := s.algorithmIn(job, aesGCM)
		s.must(errOf(job.Encrypt(s.ctx, once, aesKey, data)))
		s.refused(errOf(job.Encrypt(s.ctx, once, aesKey, data)), codes.BadIV, "already")
		split(job, func(ctx context.Context, a qc3.Algorithm, _ qc3.Key, data ...[]byte) (keyplex.CryptoResult, error) {
			return job.Hash(ctx, a, data...)
		}, bySHA256, nil, data)
		split(job, job.HMAC, bySHA256, qc3.KeyString{Type: qc3.KeyHMACSHA256, Bytes: noise(5, 32)}, data)
		type1 := qc3.Asymmetric{Scheme: qc3.PKCS1Type1, Hash: qc3.SHA256}
		signature := split(job, job.Sign, type1, pair.Private, data)
		split(job, func(ctx context.Context, a qc3.Algorithm, k qc3.Key, data ...[]byte) (keyplex.CryptoResult, error) {
			return keyplex.CryptoResult{}, errOf(job.Verify(ctx, a, k, signature, data...))
		}, type1, pair.Public, data)
	}
}

func (s *cryptoStage) testStreams() {
	const head, segment = gcmstream.HeaderSize, gcmstream.SegmentSize + gcmstream.TagSize
	var plain, sealed []byte
	for _, size := range []int{0, gcmstream.SegmentSize, 2*gcmstream.SegmentSize + 5} {
		var out, back bytes.Buffer
		plain = noise(1, size)
		s.must(errOf(s.EncryptStream(s.ctx, aesKey, &out, bytes.NewReader(plain))))
		sealed = out.Bytes()
		s.must(errOf(s.On(inHardware).DecryptStream(s.ctx, aesKey, &back, bytes.NewReader(sealed))))
		s.same(back.Bytes(), plain, "a stream of %d bytes", size)
	}
	nonce := bytes.Clone(sealed[8:head])
	nonce[11] ^= 2*2 + 1
	last, err := s.standardGCM().Open(nil, nonce, sealed[head+2*segment:], sealed[:head])
	s.must(err)
	s.same(last, plain[len(plain)-5:], "the last segment, read as documented")

	altered := bytes.Clone(sealed)
	altered[head+segment] ^= 1
	for name, c := range map[string]struct {
		stream []byte
		sound  int
	}{
		"altered": {altered, 1},
		"cut":     {sealed[:head+2*segment], 2},
		"swapped": {slices.Concat(sealed[:head], sealed[head+segment:][:segment], sealed[head:][:segment], sealed[head+2*segment:]), 0},
		"longer":  {slices.Concat(sealed, []byte{0}), 2},
	} {
		var back bytes.Buffer
		s.refused(errOf(s.DecryptStream(s.ctx, aesKey, &back, bytes.NewReader(c.stream))), codes.BadPadding, "not authentic")
		if back.Len() > c.sound*gcmstream.SegmentSize || !bytes.HasPrefix(plain, back.Bytes()) {
			s.t.Fatalf("a stream that is %s gave %d bytes that are not all authentic", name, back.Len())
		}
	}

	job := s.jobOf(s.Crypto)
	token := s.algorithmIn(job, aesGCM)
	s.same(s.bytesOf(job.Decrypt(s.ctx, token.More(), aesKey, noise(2, 1000))), nil, "GCM before its tag")
	s.refused(errOf(job.Decrypt(s.ctx, token, nil)), codes.BadPadding)
}

func (s *cryptoStage) testRandom() {
	s.must(s.AddSeed(s.ctx, make([]byte, 32)))
	seen := map[string]bool{}
	for _, at := range slices.Concat(bothSites, bothSites) {
		seen[string(s.bytesOf(s.On(at).Random(s.ctx, 16, qc3.AnyParity)))] = true
	}
	if len(seen) != 4 {
		s.t.Fatal("random bytes repeat")
	}
	s.gives(inSoftware, s.encByOpenSSL("aes-256-ctr", make([]byte, 32), make([]byte, 16), make([]byte, 40), ""), "the test stream")(s.PredictableRandom(s.ctx, 40, qc3.AnyParity))
	key, _, err := s.On(inHardware).GenerateKey(s.ctx, qc3.KeySpec{Type: qc3.KeyTripleDES}, inClear)
	s.must(err)
	for _, c := range []struct {
		b         []byte
		size, odd int
	}{{key.Bytes, 24, 1}, {s.bytesOf(s.Random(s.ctx, 300, qc3.OddParity)), 300, 1}, {s.bytesOf(s.Random(s.ctx, 300, qc3.EvenParity)), 300, 0}} {
		if len(c.b) != c.size || slices.ContainsFunc(c.b, func(b byte) bool { return bits.OnesCount8(b)%2 != c.odd }) {
			s.t.Fatalf("%x is not %d bytes of parity %d", c.b, c.size, c.odd)
		}
	}
}

func (s *cryptoStage) testPenalty() {
	owner, thief := s.jobOf(s.Crypto), s.jobOf(s.Crypto)
	key, algorithm := s.keyIn(owner, aesKey), s.algorithmIn(owner, aesECB)
	s.refused(errOf(thief.Encrypt(s.ctx, aesECB, key)), codes.KeyGone, "another connection")
	s.refused(errOf(s.Encrypt(s.ctx, algorithm, aesKey)), codes.AlgorithmGone)
	s.refused(errOf(owner.Encrypt(s.ctx, qc3.AlgorithmContext(key), key)), codes.BadAlgorithmToken, "other kind")

	own := s.keyIn(thief, aesKey)
	began := time.Now()
	s.refused(errOf(thief.Encrypt(s.ctx, aesECB, key)), codes.BadKeyToken, "10s")
	if waited := time.Since(began); waited < 9*time.Second {
		s.t.Fatalf("the penalty was %v", waited)
	}
	s.must(errOf(thief.Encrypt(s.ctx, aesECB, own)))
	s.must(errOf(owner.Encrypt(s.ctx, algorithm, key)))
}

func (s *cryptoStage) testContexts() {
	job, block := s.jobOf(s.Crypto), noise(1, 16)
	algorithm, kek := s.algorithmIn(job, aesCBC), s.keyIn(job, aesKey)
	under := qc3.Encryption{Key: kek, Algorithm: algorithm}
	wrapped, _, err := job.GenerateKey(s.ctx, qc3.KeySpec{Type: qc3.KeyAES}, under)
	s.must(err)
	key, bare := s.keyIn(job, wrapped), qc3.KeyString{Type: qc3.KeyAES, Bytes: s.bytesOf(s.Decrypt(s.ctx, aesCBC, aesKey, wrapped.Bytes))}
	want := s.bytesOf(s.Encrypt(s.ctx, aesECB, bare, block))
	s.gives(inSoftware, want, "an encrypted key")(job.Encrypt(s.ctx, aesECB, key, block))
	s.gives(inSoftware, want, "a translation")(job.Translate(s.ctx, under, qc3.Encryption{Key: key, Algorithm: aesECB}, s.bytesOf(s.Encrypt(s.ctx, aesCBC, aesKey, block))))

	s.refused(errOf(job.Hash(s.ctx, algorithm)), codes.WrongContext)
	s.refused(errOf(job.DHSecret(s.ctx, algorithm, block)), codes.WrongContext)
	s.refused(errOf(job.HMAC(s.ctx, bySHA256, key)), codes.KeyMismatch)
	s.refused(errOf(job.Encrypt(s.ctx, s.algorithmIn(job, byOAEP).More(), key)), codes.OneCallOnly)
	s.must(job.DestroyAlgorithmContext(s.ctx, algorithm))
	s.refused(errOf(job.Encrypt(s.ctx, aesECB, key)), codes.KEKAlgorithmGone)
	s.must(job.DestroyKeyContext(s.ctx, kek))
	s.refused(errOf(job.Encrypt(s.ctx, aesECB, key)), codes.KEKGone)
	s.refused(job.DestroyAlgorithmContext(s.ctx, algorithm), codes.AlgorithmGone)
	s.refused(job.DestroyKeyContext(s.ctx, kek), codes.KeyGone)

	// An operation that failed midway does not start afresh with its next piece.
	algorithm = s.algorithmIn(job, aesCBC)
	s.must(errOf(job.Encrypt(s.ctx, algorithm.More(), aesKey, block)))
	s.refused(errOf(job.On(inHardware).Encrypt(s.ctx, algorithm.More(), aesKey, block)), codes.ProviderConflict)
	s.refused(errOf(job.Encrypt(s.ctx, algorithm, aesKey, block)), codes.WrongContext, "failed midway")

	soon, cancel := context.WithCancel(s.ctx)
	time.AfterFunc(20*time.Millisecond, cancel)
	s.failed(errOf(job.GenerateKeyPair(soon, qc3.KeySpec{Type: qc3.KeyRSA, Bits: 4096, Exponent: 3}, inClear)), "canceled")
	s.refused(job.Ping(s.ctx), codes.JobEnded)
}

// killing is a source that kills a node when it is reached.
type killing func()

func (kill killing) Read([]byte) (int, error) {
	kill()
	return 0, io.EOF
}

func (s *cryptoStage) testFailover() {
	_, followers := s.roles()
	victim, c := followers[0], s.connect(s.Profile()).Crypto()
	there := qc3.Site{Provider: qc3.Hardware, Device: string(victim.Name)}
	s.refused(errOf(s.On(there).Hash(s.ctx, bySHA256)), codes.DeviceUnavailable)
	job := s.jobOf(c.On(there))
	token := s.algorithmIn(job, bySHA256)
	if first, err := job.Hash(s.ctx, token.More(), noise(1, 10)); err != nil || first.Site != there {
		s.t.Fatalf("got %v from %v, want a job on %v", err, first.Site, there)
	}

	// The client now prefers the victim, on which the stream begins.
	var sealed, back bytes.Buffer
	half := noise(2, 5*gcmstream.SegmentSize)
	s.must(errOf(c.EncryptStream(s.ctx, aesKey, &sealed, io.MultiReader(bytes.NewReader(half), killing(victim.Kill), bytes.NewReader(half)))))
	s.must(errOf(c.DecryptStream(s.ctx, aesKey, &back, &sealed)))
	s.same(back.Bytes(), slices.Concat(half, half), "a stream that lost its node")
	s.refused(errOf(job.Hash(s.ctx, token, noise(1, 10))), codes.JobEnded, "contexts are lost")
}
