package system

import (
	"bytes"
	"fmt"
	"os"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/keyplex/keyplex/bench/internal/rig"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/qc3"
)

// A cryptoStage has ADMIN, who may use legacy cryptography, on the leader.
type cryptoStage struct {
	*stage
	keyplex.Crypto
	node *rig.Node
}

const allowLegacy = "KEYPLEX.ALLOW.LEGACY"

var (
	inSoftware, inHardware = qc3.Site{Provider: qc3.Software}, qc3.Site{Provider: qc3.Hardware}

	inClear   qc3.Encryption
	aesKey    = qc3.KeyString{Type: qc3.KeyAES, Bytes: noise(1, 32)}
	aesECB    = qc3.Symmetric{Cipher: qc3.AES, Mode: qc3.ECB}
	aesCBC    = qc3.Symmetric{Cipher: qc3.AES, Mode: qc3.CBC, IV: noise(2, 16)}
	aesPadded = qc3.Symmetric{Cipher: qc3.AES, Mode: qc3.CBC, Pad: qc3.PKCS5, IV: noise(2, 16)}
	aesGCM    = qc3.Symmetric{Cipher: qc3.AES, Mode: qc3.GCM, IV: noise(3, 12), AssociatedData: []byte("label")}
	bySHA256  = qc3.Digest{Hash: qc3.SHA256}
	byOAEP    = qc3.Asymmetric{Scheme: qc3.OAEP, Hash: qc3.SHA256}
	byPSS     = qc3.Asymmetric{Scheme: qc3.PSS, Hash: qc3.SHA256}
	byECDSA   = qc3.Asymmetric{Scheme: qc3.ECDSA, Hash: qc3.SHA256}
)

func TestCrypto(t *testing.T) {
	t.Parallel()
	shared := newStage(t, rig.Options{Nodes: 3})
	leader, _ := shared.roles()
	admin := shared.through(leader)
	shared.must(errOf(admin.Grant(shared.ctx, "ADMIN", names.ClassFacility, allowLegacy, keyplex.LevelRead)))
	run := func(name string, test func(*cryptoStage)) {
		t.Run(name, func(t *testing.T) {
			test(&cryptoStage{&stage{shared.Cluster, t, t.Context(), t.TempDir()}, admin.Crypto(), leader})
		})
	}
	// It only waits, which it can do beside the others.
	penalty := make(chan struct{})
	go func() {
		defer close(penalty)
		run("Penalty", (*cryptoStage).testPenalty)
	}()
	run("CipherVectors", (*cryptoStage).testCipherVectors)
	run("RC2Vectors", (*cryptoStage).testRC2Vectors)
	run("RSAVectors", (*cryptoStage).testRSAVectors)
	run("WideBlocks", (*cryptoStage).testWideBlocks)
	run("CiphersWithOpenSSL", (*cryptoStage).testCiphersWithOpenSSL)
	run("DigestsWithOpenSSL", (*cryptoStage).testDigestsWithOpenSSL)
	run("RSAWithOpenSSL", (*cryptoStage).testRSAWithOpenSSL)
	run("AgreementWithOpenSSL", (*cryptoStage).testAgreementWithOpenSSL)
	run("Splits", (*cryptoStage).testSplits)
	run("Streams", (*cryptoStage).testStreams)
	run("Random", (*cryptoStage).testRandom)
	run("Refusals", (*cryptoStage).testRefusals)
	run("Contexts", (*cryptoStage).testContexts)
	run("Authority", (*cryptoStage).testAuthority)
	run("Wrapping", (*cryptoStage).testWrapping)
	run("StoredKeys", (*cryptoStage).testStoredKeys)
	run("Commands", func(s *cryptoStage) {
		testscript.Run(s.t, testscript.Params{
			Dir: "testdata/crypto", Cmds: map[string]func(*testscript.TestScript, bool, []string){"noise": writeNoise},
			Setup: func(env *testscript.Env) error {
				env.Setenv("GORACE", os.Getenv("GORACE"))
				env.Setenv(keyplex.ProfileVariable, s.Profile())
				return nil
			},
		})
	})
	<-penalty
	run("Failover", (*cryptoStage).testFailover)
}

func (s *cryptoStage) bytesOf(r keyplex.CryptoResult, err error) []byte {
	s.t.Helper()
	s.must(err)
	return r.Bytes
}

func (s *cryptoStage) same(got, want []byte, format string, args ...any) {
	s.t.Helper()
	if !bytes.Equal(got, want) {
		s.t.Fatalf("%s: got %d bytes %.48x, want %d bytes %.48x", fmt.Sprintf(format, args...), len(got), got, len(want), want)
	}
}

// gives checks a result, and that it comes from the provider that was asked.
func (s *cryptoStage) gives(at qc3.Site, want []byte, format string, args ...any) func(keyplex.CryptoResult, error) {
	return func(r keyplex.CryptoResult, err error) {
		s.t.Helper()
		if at.Provider == qc3.Hardware {
			at.Device = string(s.node.Name)
		}
		if what := fmt.Sprintf(format, args...); err != nil || r.Site != at {
			s.t.Fatalf("%s: asked %v, and got %v from %v", what, at, err, r.Site)
		}
		s.same(r.Bytes, want, format, args...)
	}
}

func (s *cryptoStage) jobOf(c keyplex.Crypto) *keyplex.CryptoJob {
	s.t.Helper()
	job, err := c.StartJob(s.ctx)
	s.must(err)
	s.t.Cleanup(func() { job.Close() })
	return job
}

func (s *cryptoStage) algorithmIn(job *keyplex.CryptoJob, a qc3.Algorithm) qc3.AlgorithmContext {
	s.t.Helper()
	token, err := job.CreateAlgorithmContext(s.ctx, a)
	s.must(err)
	return token
}

func (s *cryptoStage) keyIn(job *keyplex.CryptoJob, k qc3.Key) qc3.KeyContext {
	s.t.Helper()
	token, err := job.CreateKeyContext(s.ctx, k)
	s.must(err)
	return token
}

func (s *cryptoStage) newPair(spec qc3.KeySpec) keyplex.CryptoKeyPair {
	s.t.Helper()
	pair, err := s.GenerateKeyPair(s.ctx, spec, inClear)
	s.must(err)
	return pair
}

func (s *cryptoStage) newStored(label qc3.Label, kind qc3.KeyType, usage qc3.Usage, p keyplex.Protection) qc3.Label {
	s.t.Helper()
	s.must(errOf(s.GenerateStoredKey(s.ctx, label, qc3.KeySpec{Type: kind, Usage: usage}, p)))
	return label
}

// sitesFor returns the providers that run a cipher.
func sitesFor(a qc3.Symmetric) []qc3.Site {
	if a.Cipher == qc3.RC2 || a.BlockLength > 16 || a.Mode != qc3.ECB && a.Mode != qc3.CBC && a.Mode != qc3.GCM {
		return []qc3.Site{inSoftware}
	}
	return []qc3.Site{inSoftware, inHardware}
}

// roundTrip checks both directions on every provider.
func (s *cryptoStage) roundTrip(a qc3.Symmetric, key, plain, encrypted []byte, what string) {
	s.t.Helper()
	k := qc3.KeyString{Type: qc3.KeyType(a.Cipher), Bytes: key}
	for _, at := range sitesFor(a) {
		s.gives(at, encrypted, "encrypting %s", what)(s.On(at).Encrypt(s.ctx, a, k, plain))
		s.gives(at, plain, "decrypting %s", what)(s.On(at).Decrypt(s.ctx, a, k, encrypted))
	}
}

func siteErr[T any](_ T, _ qc3.Site, err error) error { return err }
