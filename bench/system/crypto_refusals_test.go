package system

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/qc3"
)

func (s *cryptoStage) testRefusals() {
	block, job, rsa := noise(1, 16), s.jobOf(s.Crypto), s.newPair(qc3.KeySpec{Type: qc3.KeyRSA, Bits: 1024})
	algd0200 := slices.Concat(s.unhex("00000016 00000010 f1 f2 00 00 00000000 00000000"), aesPadded.IV, bytes.Repeat([]byte{0x40}, 16))
	algd0400 := s.unhex("00000032 f1 000000 00000002")
	keyd0200 := append(s.unhex("00000016 00000020 f0 000000"), aesKey.Bytes...)
	algd := func(name string, b []byte) qc3.Algorithm { return qc3.AlgorithmStructure{Name: name, Bytes: b} }
	keyd := func(name string, b []byte) qc3.Key { return qc3.KeyStructure{Name: name, Bytes: b} }
	with := func(b []byte, at int, value byte) []byte { return slices.Concat(b[:at], []byte{value}, b[at+1:]) }
	algd0100 := append(binary.BigEndian.AppendUint64(nil, uint64(s.algorithmIn(job, algd("ALGD0200", algd0200)))), 0xf1)
	keyd0100 := binary.BigEndian.AppendUint64(nil, uint64(s.keyIn(job, keyd("KEYD0200", keyd0200))))

	// Each structure is first shown to be sound.
	s.must(errOf(job.Encrypt(s.ctx, algd("ALGD0100", with(algd0100, 8, 0xf0)), keyd("KEYD0100", keyd0100), block[:5])))
	s.gives(inSoftware, s.bytesOf(s.Encrypt(s.ctx, aesPadded, aesKey, block)), "ALGD0200")(job.Encrypt(s.ctx, algd("ALGD0100", algd0100), nil, block[5:]))
	rc4 := qc3.KeyString{Type: qc3.KeyRC4, Bytes: block}
	s.gives(inSoftware, s.bytesOf(s.Encrypt(s.ctx, qc3.Symmetric{Cipher: qc3.RC4}, rc4, block)), "ALGD0300")(s.Encrypt(s.ctx, algd("ALGD0300", []byte{0, 0, 0, 30}), rc4, block))
	s.gives(inSoftware, s.bytesOf(s.Sign(s.ctx, qc3.Asymmetric{Scheme: qc3.PKCS1Type1, Hash: qc3.SHA1}, rsa.Private)), "ALGD0400")(s.Sign(s.ctx, algd("ALGD0400", algd0400), rsa.Private))
	s.gives(inSoftware, s.bytesOf(s.Hash(s.ctx, bySHA256)), "ALGD0500")(s.Hash(s.ctx, algd("ALGD0500", []byte{0, 0, 0, 3})))

	encrypt := func(a qc3.Algorithm, k qc3.Key) error { return errOf(job.Encrypt(s.ctx, a, k, block)) }
	cipher := func(at int, value byte) error { return encrypt(algd("ALGD0200", with(algd0200, at, value)), aesKey) }
	key := func(at int, value byte) error { return encrypt(aesECB, keyd("KEYD0200", with(keyd0200, at, value))) }
	sign := func(at int, value byte) error {
		return errOf(s.Sign(s.ctx, algd("ALGD0400", with(algd0400, at, value)), rsa.Private))
	}
	generate := func(bits int, under qc3.Encryption) error {
		return siteErr(s.GenerateKey(s.ctx, qc3.KeySpec{Type: qc3.KeyAES, Bits: bits}, under))
	}
	on := func(p qc3.Provider, device string) error {
		return errOf(s.On(qc3.Site{Provider: p, Device: device}).Hash(s.ctx, bySHA256))
	}
	agree := func(parameters []byte) error {
		_, _, err := job.GenerateDHKeyPair(s.ctx, parameters)
		return err
	}
	group, tooMuch := s.bytesOf(s.GenerateDHParameters(s.ctx, 2048)), make([]byte, 3<<20)
	for code, errs := range map[codes.Code][]error{
		codes.BadSeed:            {s.AddSeed(s.ctx, tooMuch)},
		codes.BadRandomLength:    {errOf(s.Random(s.ctx, -1, 0))},
		codes.ParameterOmitted:   {encrypt(nil, aesKey), encrypt(aesECB, nil), encrypt(algd("ALGD0200", algd0200[:51]), aesKey)},
		codes.KEKMismatch:        {generate(0, qc3.Encryption{Key: aesKey, Algorithm: byOAEP})},
		codes.BadPadding:         {errOf(s.Decrypt(s.ctx, aesPadded, aesKey, s.bytesOf(s.Encrypt(s.ctx, aesCBC, aesKey, with(block, 15, 2))))), errOf(s.On(inHardware).Decrypt(s.ctx, aesGCM, aesKey, block, block))},
		codes.BadKEKAlgorithm:    {generate(0, qc3.Encryption{Key: aesKey, Algorithm: bySHA256})},
		codes.BadDHLength:        {agree(nil)},
		codes.BadSignatureLength: {errOf(s.Verify(s.ctx, byPSS, rsa.Public, block))},
		codes.BadPadCharacter:    {errOf(s.MAC(s.ctx, qc3.Symmetric{Cipher: qc3.AES, Mode: qc3.CBC, PadCharacter: 1}, aesKey))},
		codes.BadAlgorithmFormat: {encrypt(algd("ALGD0900", algd0200), aesKey), encrypt(bySHA256, aesKey)},
		codes.BadKeyDescription:  {encrypt(aesECB, keyd("KEYD0900", keyd0200))},
		codes.BadClearLength:     {errOf(s.Encrypt(s.ctx, aesCBC, aesKey, block[1:])), errOf(s.Encrypt(s.ctx, byOAEP, rsa.Public, noise(1, 63))), errOf(s.Encrypt(s.ctx, aesGCM, aesKey, tooMuch))},
		codes.BadInputLength:     {errOf(s.Decrypt(s.ctx, aesPadded, aesKey)), errOf(s.Decrypt(s.ctx, byOAEP, rsa.Private, bytes.Repeat([]byte{0xff}, 128)))},
		codes.BadEffectiveSize:   {cipher(19, 64), encrypt(qc3.Symmetric{Cipher: qc3.RC2, Mode: qc3.ECB}, aesKey)},
		codes.BadKeyString:       {encrypt(byOAEP, qc3.KeyString{Type: qc3.KeyRSAPublic, Bytes: rsa.Private.Bytes})},
		codes.BadDHParameters:    {agree(block), agree(with(group, 100, ^group[100]))},
		codes.BadKeyLength:       {key(7, 17), key(7, 33), errOf(s.HMAC(s.ctx, bySHA256, qc3.KeyString{Type: qc3.KeyHMACSHA256, Bytes: block}))},
		codes.BadCipher:          {cipher(3, 30), encrypt(qc3.Symmetric{}, aesKey)},
		codes.BadBlockLength:     {cipher(7, 8), cipher(4, 0xff)},
		codes.BadHash:            {sign(11, 0), sign(11, 9), errOf(s.Hash(s.ctx, qc3.Digest{}))},
		codes.BadIV:              {cipher(8, 0xf0), encrypt(qc3.Symmetric{Cipher: qc3.AES, Mode: qc3.CBC}, aesKey)},
		codes.BadMACLength:       {cipher(15, 4), cipher(15, 17)},
		codes.BadMode:            {cipher(8, 1), cipher(8, 0xf2)},
		codes.BadPadOption:       {cipher(9, 0xf3), errOf(s.MAC(s.ctx, aesPadded, aesKey))},
		codes.BadScheme:          {sign(4, 0xf2), sign(4, 0xf6), encrypt(byPSS, rsa.Public)},
		codes.BadPublicAlgorithm: {sign(3, 51)},
		codes.BadKeyType:         {key(3, 24), encrypt(aesECB, rc4)},
		codes.BadKeyFormat:       {key(8, 0xf1)},
		codes.BadKeySize:         {generate(100, inClear), errOf(s.GenerateDHParameters(s.ctx, 1000))},
		codes.BadExponent:        {errOf(s.GenerateKeyPair(s.ctx, qc3.KeySpec{Type: qc3.KeyRSA, Exponent: 17}, inClear))},
		codes.BadProvider:        {on(7, "")},
		codes.BadFinalFlag:       {encrypt(algd("ALGD0100", with(algd0100, 8, 1)), aesKey)},
		codes.ReservedNotZero:    {cipher(11, 1), sign(6, 1), key(10, 1)},
		codes.NotOnProvider:      {errOf(s.On(inHardware).Encrypt(s.ctx, qc3.Symmetric{Cipher: qc3.RC4}, rc4)), errOf(s.On(inHardware).Encrypt(s.ctx, qc3.Symmetric{Cipher: qc3.AES, BlockLength: 32, Mode: qc3.ECB}, aesKey))},
		codes.KeyNotEncryptable:  {generate(192, qc3.Encryption{Key: aesKey, Algorithm: aesCBC})},
		codes.BadDeviceName:      {on(qc3.Software, "node1"), on(qc3.Hardware, "a b")},
		codes.NoDevice:           {on(qc3.Hardware, "CRP01     ")},
		codes.BadKEK:             {generate(0, qc3.Encryption{Algorithm: aesCBC})},
		codes.BadRandomType:      {errOf(s.On(inHardware).PredictableRandom(s.ctx, 1, 0))},
		codes.BadParity:          {errOf(s.Random(s.ctx, 1, 3))},
	} {
		for i, err := range errs {
			if refusal, ok := codes.From(err); !ok || !errors.Is(err, code) || refusal.Remedy == "" {
				s.t.Errorf("case %d of %v: got %#v", i, code, err)
			}
		}
	}
}
