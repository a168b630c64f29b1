package system

import (
	"bytes"
	"strings"

	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/qc3"
)

// testStoredKeys compares stored keys with the same keys in the clear, before
// and after a change of the master key.
func (s *cryptoStage) testStoredKeys() {
	rsa, ec, data := s.newPair(qc3.KeySpec{Type: qc3.KeyRSA, Bits: 2048}), s.newPair(qc3.KeySpec{Type: qc3.KeyEC}), noise(1, 48)
	ecdh := func(c keyplex.Crypto, k qc3.Key) (keyplex.CryptoResult, error) {
		return c.ECDHSecret(s.ctx, k, ec.Public.Bytes)
	}
	sealed := s.bytesOf(s.Encrypt(s.ctx, byOAEP, rsa.Public, data))
	var checks []func()
	for name, c := range map[string]struct {
		key   qc3.KeyString
		usage qc3.Usage
		use   func(keyplex.Crypto, qc3.Key) (keyplex.CryptoResult, error)
	}{
		"AES": {qc3.KeyString{Type: qc3.KeyAES, Bytes: noise(2, 16)}, 0, func(c keyplex.Crypto, k qc3.Key) (keyplex.CryptoResult, error) {
			return c.Encrypt(s.ctx, aesGCM, k, data)
		}},
		"TDES": {qc3.KeyString{Type: qc3.KeyTripleDES, Bytes: noise(3, 16)}, 0, func(c keyplex.Crypto, k qc3.Key) (keyplex.CryptoResult, error) {
			return c.Decrypt(s.ctx, qc3.Symmetric{Cipher: qc3.TripleDES, Mode: qc3.ECB}, k, data)
		}},
		"HMAC": {qc3.KeyString{Type: qc3.KeyHMACSHA256, Bytes: noise(4, 67)}, 0, func(c keyplex.Crypto, k qc3.Key) (keyplex.CryptoResult, error) {
			return c.HMAC(s.ctx, bySHA256, k, data)
		}},
		"SIGN": {rsa.Private, 0, func(c keyplex.Crypto, k qc3.Key) (keyplex.CryptoResult, error) {
			return c.Sign(s.ctx, qc3.Asymmetric{Scheme: qc3.PKCS1Type1, Hash: qc3.SHA256}, k, data)
		}},
		"OAEP": {rsa.Private, qc3.ForData, func(c keyplex.Crypto, k qc3.Key) (keyplex.CryptoResult, error) {
			return c.Decrypt(s.ctx, byOAEP, k, sealed)
		}},
		"ECDH": {ec.Private, qc3.ForAgree, ecdh},
	} {
		want := s.bytesOf(c.use(s.Crypto, c.key))
		for p, at := range map[keyplex.Protection]qc3.Site{keyplex.ProtectToken: inHardware, keyplex.ProtectDaemon: inSoftware} {
			key, err := s.ImportStoredKey(s.ctx, qc3.Label("KEPT."+name+"."+string(p)), c.key.Type, c.key.Bytes, c.usage, p)
			s.must(err)
			checks = append(checks, func() { s.gives(at, want, "%s", key.Label)(c.use(s.Crypto, key.Label)) })
		}
		s.refused(errOf(c.use(s.On(inSoftware), qc3.Label("KEPT."+name+".TOKEN"))), codes.ProviderConflict)
	}
	for round := range 2 {
		for _, check := range checks {
			check()
		}
		if round == 0 {
			s.must(errOf(s.ChangeMasterKey(s.ctx)))
		}
	}

	signer, mac := s.newStored("MADE.EC", qc3.KeyEC, 0, keyplex.ProtectToken), s.newStored("MADE.HMAC", qc3.KeyHMACSHA1, 0, "")
	s.must(errOf(s.Verify(s.ctx, byECDSA, signer, s.bytesOf(s.Sign(s.ctx, byECDSA, signer, data)), data)))
	s.gives(inHardware, s.bytesOf(s.HMAC(s.ctx, qc3.Digest{Hash: qc3.SHA1}, mac, data)), "a new HMAC key")(s.On(inHardware).HMAC(s.ctx, qc3.Digest{Hash: qc3.SHA1}, mac, data))
	s.newStored("MADE.TDES", qc3.KeyTripleDES, 0, "")
	s.refused(errOf(ecdh(s.Crypto, signer)), codes.NotAllowed, "usage sign")
	s.refused(errOf(s.Decrypt(s.ctx, qc3.Asymmetric{Scheme: qc3.ZeroPad}, qc3.Label("KEPT.SIGN.TOKEN"), sealed)), codes.NotAllowed, "usage sign")

	// Data sets and applications share labels, and never keys.
	s.must(errOf(s.Admin.GenerateKey(s.ctx, "SETS.KEY", "")))
	s.refused(errOf(s.Encrypt(s.ctx, aesECB, qc3.Label("SETS.KEY"), data)), codes.NotAllowed, "serves data sets")
	s.refused(errOf(s.GenerateStoredKey(s.ctx, "SETS.KEY", qc3.KeySpec{Type: qc3.KeyAES}, "")), codes.Exists)
	s.refused(errOf(s.Admin.GenerateKey(s.ctx, "KEPT.AES.TOKEN", "")), codes.Exists)
	s.refused(errOf(s.Admin.Put(s.ctx, "ADMIN.SET", bytes.NewReader(data), keyplex.WriteOptions{Key: "KEPT.AES.DAEMON"})), codes.KeyMissing)

	signatures := 0
	for record, err := range s.Admin.Audit(s.ctx, keyplex.AuditQuery{}) {
		s.must(err)
		if record.Resource == "KEPT.SIGN.TOKEN" && strings.Contains(record.Detail, "pkcs1-type1 with SHA-256 of") {
			signatures++
		}
	}
	if signatures != 2 {
		s.t.Fatalf("the audit trail has %d of the key's 2 signatures", signatures)
	}
}

func (s *cryptoStage) testWrapping() {
	master := qc3.Encryption{Key: s.newStored("WRAP.MASTER", qc3.KeyAES, qc3.ForWrap, keyplex.ProtectToken)}
	raw := qc3.Encryption{Key: s.newStored("WRAP.RAW", qc3.KeyAES, qc3.ForRawWrap, ""), Algorithm: aesCBC}
	block := noise(1, 16)
	want := s.bytesOf(s.Encrypt(s.ctx, aesECB, aesKey, block))

	sealed, _, err := s.WrapKey(s.ctx, aesKey, qc3.ForData, master)
	s.must(err)
	bare := qc3.KeyString{Type: qc3.KeyAES, Bytes: s.bytesOf(s.Translate(s.ctx, master, raw, sealed.Bytes)), Under: raw}
	pair, err := s.GenerateKeyPair(s.ctx, qc3.KeySpec{Type: qc3.KeyRSA, Bits: 2048, Usage: qc3.ForRawWrap}, master)
	s.must(err)
	sent, _, err := s.WrapKey(s.ctx, aesKey, 0, qc3.Encryption{Key: pair.Public, Algorithm: byOAEP})
	s.must(err)
	sent.Under.Key = pair.Private
	for _, k := range []qc3.KeyString{sealed, bare, sent} {
		s.gives(inSoftware, want, "a wrapped key")(s.Encrypt(s.ctx, aesECB, k, block))
	}

	// Each of these would show the caller a wrapped key.
	known := qc3.Encryption{Key: aesKey, Algorithm: aesCBC}
	s.refused(errOf(s.Decrypt(s.ctx, aesCBC, raw.Key, bare.Bytes)), codes.NotAllowed)
	s.refused(errOf(s.Decrypt(s.ctx, byOAEP, pair.Private, sent.Bytes)), codes.NotAllowed)
	s.refused(errOf(s.Encrypt(s.ctx, aesECB, master.Key, block)), codes.NotAllowed)
	s.refused(errOf(s.Translate(s.ctx, raw, known, bare.Bytes)), codes.NotAllowed)
	s.refused(errOf(s.Translate(s.ctx, master, qc3.Encryption{Key: aesKey}, sealed.Bytes)), codes.NotAllowed)
	s.refused(errOf(s.Translate(s.ctx, raw, qc3.Encryption{Key: sealed, Algorithm: aesCBC}, bare.Bytes)), codes.NotAllowed)
	s.refused(errOf(s.Translate(s.ctx, known, qc3.Encryption{Key: master.Key, Algorithm: aesECB}, block)), codes.NotAllowed)
	s.refused(siteErr(s.WrapKey(s.ctx, aesKey, 0, qc3.Encryption{Key: raw.Key, Algorithm: aesGCM})), codes.BadKEKAlgorithm)
	s.refused(errOf(s.MAC(s.ctx, aesCBC, sealed, block)), codes.NotAllowed)
	sealed.Bytes[2] = byte(qc3.ForMAC)
	s.refused(errOf(s.MAC(s.ctx, aesCBC, sealed, block)), codes.BadKeyString)
}

func (s *cryptoStage) testAuthority() {
	_, followers := s.roles()
	node, block := followers[0], noise(1, 16)
	user := s.connect(s.enroll("CLERK"), node).Crypto()
	grant := func(class names.Class, profile string, level keyplex.Level) {
		s.must(errOf(s.Admin.Grant(s.ctx, "CLERK", class, names.Profile(profile), level)))
	}
	data, kek := s.newStored("DESK.DATA", qc3.KeyAES, 0, ""), s.newStored("DESK.KEK", qc3.KeyAES, qc3.ForRawWrap, "")
	weak, strong := s.newPair(qc3.KeySpec{Type: qc3.KeyRSA, Bits: 1024}), s.newPair(qc3.KeySpec{Type: qc3.KeyRSA, Bits: 2048})
	s.must(errOf(s.ImportStoredKey(s.ctx, "DESK.RSA", qc3.KeyRSA, strong.Private.Bytes, qc3.ForData, "")))

	s.refused(errOf(user.Encrypt(s.ctx, aesECB, data, block)), codes.Denied)
	s.refused(errOf(user.On(inHardware).Hash(s.ctx, bySHA256)), codes.NoDeviceAuthority)
	s.refused(user.AddSeed(s.ctx, block), codes.NotSpecial)
	s.refused(errOf(user.GenerateStoredKey(s.ctx, "DESK.OWN", qc3.KeySpec{Type: qc3.KeyAES}, "")), codes.Denied)
	for _, label := range []string{"DESK.DATA", "DESK.KEK", "DESK.RSA"} {
		grant(names.ClassKeys, label, keyplex.LevelRead)
	}
	s.refused(user.DeleteStoredKeyAndLoseData(s.ctx, data), codes.Denied)
	under := qc3.Encryption{Key: kek, Algorithm: aesCBC}
	s.refused(errOf(user.Translate(s.ctx, under, under, block)), codes.Denied, "CONTROL")

	type2 := qc3.Asymmetric{Scheme: qc3.PKCS1Type2}
	padded, _, err := user.GenerateKey(s.ctx, qc3.KeySpec{Type: qc3.KeyAES}, qc3.Encryption{Key: kek, Algorithm: aesPadded})
	s.must(err)
	spliceable, _, err := user.WrapKey(s.ctx, strong.Public, 0, qc3.Encryption{Key: kek, Algorithm: aesPadded})
	s.must(err)
	spliceable.Under = under
	job, old := s.jobOf(user), s.bytesOf(s.GenerateDHParameters(s.ctx, 512))
	cipher := func(a qc3.Symmetric) error {
		return errOf(user.Encrypt(s.ctx, a, qc3.KeyString{Type: qc3.KeyType(a.Cipher), Bytes: block[:8]}, block))
	}
	sign := func(scheme qc3.Scheme, hash qc3.Hash, k qc3.Key) error {
		return errOf(user.Sign(s.ctx, qc3.Asymmetric{Scheme: scheme, Hash: hash}, k))
	}
	broken := func() []error {
		return []error{
			errOf(user.Encrypt(s.ctx, byOAEP, spliceable, block)),
			cipher(qc3.Symmetric{Cipher: qc3.DES, Mode: qc3.ECB}), cipher(qc3.Symmetric{Cipher: qc3.TripleDES, Mode: qc3.ECB}),
			cipher(qc3.Symmetric{Cipher: qc3.RC2, Mode: qc3.ECB, EffectiveBits: 64}), cipher(qc3.Symmetric{Cipher: qc3.RC4}),
			sign(qc3.PKCS1Type1, qc3.MD5, strong.Private), sign(qc3.PKCS1Type1, qc3.SHA1, strong.Private),
			sign(qc3.ISO9796, qc3.SHA256, strong.Private), sign(qc3.PSS, qc3.SHA256, weak.Private),
			errOf(user.Decrypt(s.ctx, type2, qc3.Label("DESK.RSA"), s.bytesOf(user.Encrypt(s.ctx, type2, qc3.Label("DESK.RSA"), block)))),
			errOf(user.Encrypt(s.ctx, aesECB, padded, block)),
			errOf(user.GenerateKeyPair(s.ctx, qc3.KeySpec{Type: qc3.KeyRSA, Bits: 512}, inClear)),
			errOf(user.GenerateDHParameters(s.ctx, 512)),
			func() error { _, _, err := job.GenerateDHKeyPair(s.ctx, old); return err }(),
		}
	}
	for _, err := range broken() {
		s.refused(err, codes.NotAllowed, allowLegacy)
	}
	grant(names.ClassFacility, allowLegacy, keyplex.LevelRead)
	for _, err := range broken() {
		s.must(err)
	}

	// A revocation reaches contexts, and operations that are under way.
	device := "KEYPLEX.DEVICE." + strings.ToUpper(string(node.Name))
	grant(names.ClassFacility, device, keyplex.LevelRead)
	key, withKey, withRC4, onDevice := s.keyIn(job, data), s.algorithmIn(job, aesECB), s.algorithmIn(job, qc3.Symmetric{Cipher: qc3.RC4}), s.algorithmIn(job, aesECB)
	s.must(errOf(job.Encrypt(s.ctx, withKey.More(), key, block)))
	s.must(errOf(job.Encrypt(s.ctx, withRC4.More(), qc3.KeyString{Type: qc3.KeyRC4, Bytes: block}, block)))
	s.must(errOf(job.On(inHardware).Encrypt(s.ctx, onDevice.More(), aesKey, block)))
	grant(names.ClassKeys, string(data), keyplex.LevelNone)
	grant(names.ClassFacility, allowLegacy, keyplex.LevelNone)
	grant(names.ClassFacility, device, keyplex.LevelNone)
	s.refused(errOf(job.Encrypt(s.ctx, aesECB, key, block)), codes.Denied)
	s.refused(errOf(job.Encrypt(s.ctx, withKey, nil, block)), codes.Denied)
	s.refused(errOf(job.Encrypt(s.ctx, withRC4, nil, block)), codes.NotAllowed)
	s.refused(errOf(job.Encrypt(s.ctx, onDevice, nil, block)), codes.NoDeviceAuthority)

	// A context never passes to another key of the same label.
	s.must(s.DeleteStoredKeyAndLoseData(s.ctx, data))
	grant(names.ClassKeys, string(s.newStored(data, qc3.KeyAES, 0, "")), keyplex.LevelRead)
	s.refused(errOf(job.Encrypt(s.ctx, aesECB, key, block)), codes.KeyGone)
}
