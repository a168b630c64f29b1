package system

import (
	"crypto/rsa"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"math/big"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/qc3"
)

const vectorFolder = "../../../shared/data/vectors"

// A knownAnswer has the fields of one case, and those of earlier cases that it does not replace.
type knownAnswer map[string]string

func (s *cryptoStage) unhex(digits string) []byte {
	s.t.Helper()
	b, err := hex.DecodeString(strings.Join(strings.Fields(digits), ""))
	s.must(err)
	return b
}

// paragraphs returns those of the vector files that match, by file.
func (s *cryptoStage) paragraphs(pattern string) map[string][]string {
	paths, _ := filepath.Glob(filepath.Join(vectorFolder, pattern))
	if len(paths) == 0 {
		missing(s.t, fmt.Errorf("%s has no %s: %w", vectorFolder, pattern, os.ErrNotExist))
	}
	byFile := map[string][]string{}
	for _, path := range paths {
		byFile[filepath.Base(path)] = strings.Split(strings.TrimSpace(strings.ReplaceAll(string(s.read(path)), "\r", "")), "\n\n")
	}
	return byFile
}

// knownAnswers checks each case that has the field, and that there are so many.
func (s *cryptoStage) knownAnswers(pattern, field string, want int, check func(file string, v knownAnswer)) {
	count := 0
	for file, paragraphs := range s.paragraphs(pattern) {
		v := knownAnswer{}
		for _, paragraph := range paragraphs {
			for line := range strings.Lines(paragraph) {
				name, value, _ := strings.Cut(strings.TrimSpace(line), " = ")
				v[name] = value
			}
			if strings.Contains(paragraph, "\n"+field+" = ") {
				count++
				check(file, maps.Clone(v))
			}
		}
	}
	if count != want {
		s.t.Fatalf("%s has %d cases, not %d", pattern, count, want)
	}
}

func (s *cryptoStage) testCipherVectors() {
	s.knownAnswers("aes/*", "CIPHERTEXT", 120, func(file string, v knownAnswer) {
		mode, err := qc3.ParseWord[qc3.Mode](file[:3])
		s.must(err)
		s.roundTrip(qc3.Symmetric{Cipher: qc3.AES, Mode: mode, IV: s.unhex(v["IV"])}, s.unhex(v["KEY"]), s.unhex(v["PLAINTEXT"]), s.unhex(v["CIPHERTEXT"]), file+" "+v["COUNT"])
	})
	s.knownAnswers("tdes/*", "CIPHERTEXT", 360, func(file string, v knownAnswer) {
		name, parts, _ := strings.Cut(file[1:], "MMT")
		mode, err := qc3.ParseWord[qc3.Mode](name)
		s.must(err)
		a, what := qc3.Symmetric{Cipher: qc3.TripleDES, Mode: mode, IV: s.unhex(v["IV"])}, file+" "+v["COUNT"]
		key := s.unhex(v["KEY1"] + v["KEY2"] + v["KEY3"])[:8*(parts[0]-'0')] // the shortest that says the same
		if mode != qc3.CFB1 {
			s.roundTrip(a, key, s.unhex(v["PLAINTEXT"]), s.unhex(v["CIPHERTEXT"]), what)
			return
		}
		k, bits, plain, encrypted := qc3.KeyString{Type: qc3.KeyTripleDES, Bytes: key}, len(v["PLAINTEXT"]), packBits(v["PLAINTEXT"]), packBits(v["CIPHERTEXT"])
		s.gives(inSoftware, encrypted, "%s", what)(s.EncryptBits(s.ctx, a, k, plain, bits))
		s.gives(inSoftware, plain, "%s", what)(s.DecryptBits(s.ctx, a, k, encrypted, bits))
	})
	s.knownAnswers("rc4/*", "CIPHERTEXT", 108, func(file string, v knownAnswer) {
		offset, err := strconv.Atoi(v["OFFSET"])
		s.must(err)
		got := s.bytesOf(s.Encrypt(s.ctx, qc3.Symmetric{Cipher: qc3.RC4}, qc3.KeyString{Type: qc3.KeyRC4, Bytes: s.unhex(v["KEY"])}, make([]byte, offset), s.unhex(v["PLAINTEXT"])))
		s.same(got[offset:], s.unhex(v["CIPHERTEXT"]), "%s %s", file, v["COUNT"])
	})
}

func packBits(digits string) []byte {
	packed := make([]byte, (len(digits)+7)/8)
	for i := range digits {
		packed[i/8] |= digits[i] & 1 << (7 - i%8)
	}
	return packed
}

func (s *cryptoStage) testRC2Vectors() {
	cases := s.paragraphs("rc2/*")["rc2val.dat"]
	if len(cases) != 8 {
		s.t.Fatalf("there are %d cases, not 8", len(cases))
	}
	for i, text := range cases {
		b := s.unhex(text)
		key, blocks := b[2:][:b[0]], b[2+b[0]:]
		s.roundTrip(qc3.Symmetric{Cipher: qc3.RC2, Mode: qc3.ECB, EffectiveBits: int(b[1])}, key, blocks[:8], blocks[8:], fmt.Sprint("RC2 case ", i))
	}
}

func (s *cryptoStage) testRSAVectors() {
	number := func(digits string) *big.Int {
		n, _ := new(big.Int).SetString(digits, 16)
		return n
	}
	privateKeys, count := map[string]qc3.KeyString{}, 0
	s.knownAnswers("rsa/*", "S", 1090, func(file string, v knownAnswer) {
		hash, err := qc3.ParseWord[qc3.Hash](v["SHAAlg"])
		s.must(err)
		a, at := qc3.Asymmetric{Scheme: qc3.PKCS1Type1, Hash: hash}, inSoftware
		if strings.Contains(file, "931") {
			a.Scheme = qc3.X931
		}
		if count++; count%25 == 0 {
			at = inHardware
		}
		public := rsa.PublicKey{N: number(v["n"]), E: int(number(v["e"]).Int64())}
		message, signature := number(v["Msg"]).FillBytes(make([]byte, 128)), number(v["S"]).FillBytes(make([]byte, public.Size()))
		if v["Result"] == "" {
			if _, known := privateKeys[v["n"]]; !known {
				der, err := x509.MarshalPKCS8PrivateKey(withPrimes(public, number(v["d"])))
				s.must(err)
				privateKeys[v["n"]] = qc3.KeyString{Type: qc3.KeyRSA, Bytes: der}
			}
			s.gives(at, signature, "%s %.16s", file, v["Msg"])(s.On(at).Sign(s.ctx, a, privateKeys[v["n"]], message))
			return
		}
		der, err := x509.MarshalPKIXPublicKey(&public)
		s.must(err)
		_, err = s.On(at).Verify(s.ctx, a, qc3.KeyString{Type: qc3.KeyRSAPublic, Bytes: der}, signature, message)
		if valid := v["Result"][0] == 'P'; valid && err != nil || !valid && !errors.Is(err, codes.BadSignature) {
			s.t.Fatalf("%s %.16s: got %v, want %s", file, v["Msg"], err, v["Result"])
		}
	})
}

// withPrimes finds the primes that NIST leaves out, as SP 800-56B does in appendix C.2.
func withPrimes(public rsa.PublicKey, d *big.Int) *rsa.PrivateKey {
	n, one := public.N, big.NewInt(1)
	a := new(big.Int).Mul(d, big.NewInt(int64(public.E)))
	a.Sub(a, one)
	a.Mul(a, new(big.Int).GCD(nil, nil, new(big.Int).Sub(n, one), a))
	m, r := new(big.Int).QuoRem(a, n, new(big.Int))
	sum := new(big.Int).Sub(n, r)
	sum.Quo(sum, m.Add(m, one)).Add(sum, one)
	gap := new(big.Int).Mul(sum, sum)
	gap.Sqrt(gap.Sub(gap, new(big.Int).Lsh(n, 2)))
	p := new(big.Int).Add(sum, gap)
	p.Rsh(p, 1)
	return &rsa.PrivateKey{PublicKey: public, D: d, Primes: []*big.Int{p, new(big.Int).Quo(n, p)}}
}
