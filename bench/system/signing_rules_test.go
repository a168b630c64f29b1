package system

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"time"

	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/clients/keyplex/codesign"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/codesig"
	"github.com/keyplex/keyplex/protocol/names"
)

// An outsider is a certificate from an authority other than Keyplex.
type outsider struct {
	*x509.Certificate
	key crypto.Signer
}

type alteration func(*x509.Certificate)

func asAuthority(c *x509.Certificate) {
	c.IsCA, c.BasicConstraintsValid, c.KeyUsage = true, true, x509.KeyUsageCertSign
}

func expired(c *x509.Certificate) { c.NotAfter = time.Now().Add(-time.Minute) }

// issue makes a certificate that is fit for signing code, but for the
// alterations. With no issuer, it signs itself.
func (s *stage) issue(key crypto.Signer, issuer *outsider, alterations ...alteration) *outsider {
	s.t.Helper()
	name := rand.Text()[:20]
	c := &x509.Certificate{
		SerialNumber: new(big.Int).SetBytes([]byte(name[:16])), Subject: pkix.Name{CommonName: name}, SubjectKeyId: []byte(name),
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour), KeyUsage: x509.KeyUsageDigitalSignature | x509.KeyUsageContentCommitment,
	}
	for _, alter := range alterations {
		alter(c)
	}
	if issuer == nil {
		issuer = &outsider{c, key}
	}
	der, err := x509.CreateCertificate(rand.Reader, c, issuer.Certificate, key.Public(), issuer.key)
	s.must(err)
	c, err = x509.ParseCertificate(der)
	s.must(err)
	return &outsider{c, key}
}

func (s *stage) curveKey(curve elliptic.Curve) crypto.Signer {
	key, err := ecdsa.GenerateKey(curve, rand.Reader)
	s.must(err)
	return key
}

func (s *stage) rsaKey(bits int) crypto.Signer {
	key, err := rsa.GenerateKey(rand.Reader, bits)
	s.must(err)
	return key
}

// admit stores a certificate as ADMIN's, with its key or without.
func (s *stage) admit(o *outsider, withKey bool, trust keyplex.Trust) keyplex.CertificateName {
	s.t.Helper()
	name := keyplex.CertificateName{Label: names.CertLabel(o.Subject.CommonName)}
	if _, err := s.Admin.Certificate(s.ctx, name); err == nil {
		return name
	}
	file := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: o.Raw})
	if withKey {
		der, err := x509.MarshalPKCS8PrivateKey(o.key)
		s.must(err)
		file = append(file, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})...)
	}
	added, err := s.Admin.AddCertificates(s.ctx, name, file, keyplex.AddOptions{Trust: trust})
	if s.must(err); added[0].Refusal != nil {
		s.t.Fatal(added[0].Refusal)
	}
	return name
}

// ringOf makes a ring whose default is the first certificate.
func (s *stage) ringOf(withKey bool, members ...*outsider) string {
	s.t.Helper()
	ring := keyplex.RingName{Name: names.Ring("RULES." + rand.Text())}
	s.must(errOf(s.Admin.AddRing(s.ctx, ring)))
	for i, m := range members {
		s.must(errOf(s.Admin.Connect(s.ctx, ring, keyplex.Connection{CertificateName: s.admit(m, withKey && i == 0, keyplex.Trusted), Default: i == 0})))
	}
	return "ADMIN/" + string(ring.Name)
}

func testSigningRules(s *stage) {
	p521 := func() crypto.Signer { return s.curveKey(elliptic.P521()) }
	p256 := func() crypto.Signer { return s.curveKey(elliptic.P256()) }
	root := s.issue(p256(), nil, asAuthority)
	under := func(alterations ...alteration) []*outsider {
		authority := s.issue(p256(), root, append([]alteration{asAuthority}, alterations...)...)
		return []*outsider{s.issue(p521(), authority), authority, root}
	}
	leaf := func(key crypto.Signer, alterations ...alteration) []*outsider {
		return []*outsider{s.issue(key, root, alterations...), root}
	}
	deep := []*outsider{root}
	for range 9 {
		deep = slices.Insert(deep, 0, s.issue(p256(), deep[0], asAuthority))
	}
	crowd := slices.Concat(leaf(p521()), deep[:9])
	for len(crowd) < 51 {
		crowd = append(crowd, s.issue(p256(), nil))
	}
	impostor := s.issue(p256(), nil, asAuthority, func(c *x509.Certificate) { c.Subject = root.Subject })

	for _, c := range []struct {
		code codes.Code
		ring []*outsider
	}{
		{"", under(func(c *x509.Certificate) { c.BasicConstraintsValid, c.IsCA, c.KeyUsage = false, false, 0 })},
		{"", append([]*outsider{s.issue(p521(), deep[1])}, deep[1:]...)},
		{codes.SignNoRing, nil},
		{codes.SignChainIncomplete, under()[:2]},
		{codes.SignChainIncomplete, []*outsider{s.issue(p521(), impostor), root}},
		{codes.SignTooManyCerts, append([]*outsider{s.issue(p521(), deep[0])}, deep...)},
		{codes.SignTooManyCerts, crowd},
		{codes.SignBadAuthority, under(func(c *x509.Certificate) { c.IsCA = false })},
		{codes.SignBadAuthority, under(func(c *x509.Certificate) { c.KeyUsage = x509.KeyUsageCRLSign })},
		{codes.SignBadKeyUsage, leaf(p521(), func(c *x509.Certificate) { c.KeyUsage = 0 })},
		{codes.SignBadCertAlg, under(func(c *x509.Certificate) { c.SignatureAlgorithm = x509.ECDSAWithSHA1 })},
		{codes.SignBadKey, leaf(p256())},
		{codes.SignBadKey, append(leaf(p521()), s.issue(s.rsaKey(1024), nil))},
		{codes.SignOutOfDate, under(expired)},
		{codes.SignOutOfDate, leaf(p521(), func(c *x509.Certificate) { c.NotBefore = time.Now().Add(time.Minute) })},
		{codes.SignNoKeyID, leaf(p521(), func(c *x509.Certificate) { c.SubjectKeyId = nil })},
	} {
		if _, err := codesign.NewSigner(s.ctx, s.Admin, codesign.Options{Format: codesig.FormatKDSA, Ring: s.ringOf(true, c.ring...)}); c.code == "" {
			s.must(err)
		} else {
			s.refused(err, c.code)
		}
	}
	s.refused(errOf(codesign.NewSigner(s.ctx, s.Admin, codesign.Options{Format: codesig.FormatKDSA, Ring: s.ringOf(false, leaf(p521())...)})), codes.SignNoPrivateKey)
	s.refused(errOf(codesign.NewSigner(s.ctx, s.Admin, codesign.Options{Format: codesig.FormatProgram, Ring: "/CODE.SIGNING"})), codes.SignBadKey)
}

func testPrograms(s *stage) {
	key, data := s.rsaKey(2048), noise(2, 5000)
	root := s.issue(s.rsaKey(1024), nil, asAuthority)
	leaf := s.issue(key, root)
	o := codesign.Options{Format: codesig.FormatProgram, Ring: s.ringOf(true, leaf, root)}
	task := codesign.NewTask(s.Admin)
	length, err := task.SigInit(s.ctx, "PGM", o)
	s.must(err)
	area, err := task.SigFinal(s.ctx, "PGM", data)
	s.must(err)
	good := area.Signature()
	p, err := codesig.ParseProgram(good)
	if s.must(err); len(good) != length || !slices.EqualFunc(p.Chain, [][]byte{leaf.Raw, root.Raw}, bytes.Equal) {
		s.t.Fatalf("%d bytes were promised, and %d came with %d certificates", length, len(good), len(p.Chain))
	}
	s.judge("openssl dgst -sha256 -keyform DER -verify %s -signature %s %s",
		s.write("key", leaf.RawSubjectPublicKeyInfo), s.write("sig", p.Signature), s.write("data", slices.Concat(data, p.Details())))
	s.run(s.Admin, `RACDCERT GENCERT RSA(PKDS) SIZE(2048) WITHLABEL('In ICSF')
RACDCERT ADDRING(RULES.ICSF)
RACDCERT CONNECT(LABEL('In ICSF') RING(RULES.ICSF) DEFAULT)
PERMIT CSFDSG CLASS(CSFSERV) ID(ADMIN)`)
	s.refused(errOf(codesign.NewSigner(s.ctx, s.Admin, codesign.Options{Format: codesig.FormatProgram, Ring: "/RULES.ICSF"})), codes.SignBadKey, "in the token")

	// Anybody may verify, in pieces or at once.
	anybody := codesign.NewTask(s.connect(s.enroll("ANYBODY")))
	s.must(anybody.VerInit("PGM", good, data[:10]))
	s.must(anybody.VerUpdate("PGM", data[10:20]))
	if verdict, err := anybody.VerFinal(s.ctx, "PGM", nil, nil, data[20:]); err != nil || !bytes.Equal(verdict.Signer.Raw, leaf.Raw) {
		s.t.Fatal(verdict, err)
	}
	s.refused(anybody.VerUpdate("PGM"), codes.SignOutOfOrder)
	s.refused(errOf(anybody.VerFinal(s.ctx, "PGM", good, nil, data)), codes.SignOutOfOrder)
	s.must(anybody.VerInit("PGM", nil))
	s.must(anybody.VerClean("PGM"))
	s.refused(anybody.VerClean("PGM"), codes.SignOutOfOrder)

	// fails checks a failure under each FAILLOAD.
	fails := func(signature []byte, code codes.Code) {
		s.t.Helper()
		ofSignature := len(string(code)) < len("8/16/100")
		for failLoad, stops := range map[codesign.Outcomes]bool{codesign.AnyBad: true, codesign.BadSignatureOnly: ofSignature, codesign.Never: false} {
			if verdict, err := anybody.VerFinal(s.ctx, "", signature, &codesign.Directive{FailLoad: failLoad}, data); stops {
				s.refused(err, code)
			} else if s.must(err); verdict.Failure == nil || verdict.Failure.Code != code {
				s.t.Fatalf("FAILLOAD(%s) gives %v, want %s", failLoad, verdict.Failure, string(code))
			}
		}
	}
	forge := func(chain ...*outsider) []byte {
		p := codesig.Program{Signed: time.Now()}
		for _, c := range chain {
			p.Chain = append(p.Chain, c.Raw)
		}
		digest := sha256.Sum256(slices.Concat(data, p.Details()))
		p.Signature, err = chain[0].key.Sign(rand.Reader, digest[:], crypto.SHA256)
		s.must(err)
		return p.Bytes()
	}
	revoked, backdated := s.issue(s.rsaKey(1024), root), p
	s.admit(revoked, false, keyplex.NotTrusted)
	backdated.Signed = p.Signed.Add(-time.Second)
	fails(nil, codes.VerifyMalformed)
	fails(bytes.Replace(good, []byte{1, 1, 11, 5, 0}, []byte{1, 1, 5, 5, 0}, 1), codes.VerifyBadAlgorithm)
	fails(forge(revoked, root), codes.VerifyRevoked)
	fails(forge(leaf), codes.VerifyChainIncomplete)
	fails(forge(s.issue(key, leaf), leaf, root), codes.VerifyBadAuthority)
	fails(forge(s.issue(key, root, func(c *x509.Certificate) { c.KeyUsage = x509.KeyUsageDigitalSignature }), root), codes.VerifyBadKeyUsage)
	fails(forge(s.issue(key, root, func(c *x509.Certificate) { c.SignatureAlgorithm = x509.SHA512WithRSA }), root), codes.VerifyBadCertAlg)
	fails(forge(s.issue(s.curveKey(elliptic.P256()), root), root), codes.VerifyBadKey)
	fails(forge(s.issue(key, root, expired), root), codes.VerifyOutOfDate)
	fails(backdated.Bytes(), codes.VerifyMismatch)
	fails(forge(&outsider{&x509.Certificate{Raw: []byte{0x30, 0}}, key}), codes.VerifyBadCertificate)

	const profile = "FACILITY IRR.PROGRAM.SIGNATURE.VERIFICATION"
	fails(good, codes.VerifyNoProfile)
	s.run(s.Admin, "RDEFINE %s APPLDATA('ROOTS')", profile)
	fails(good, codes.VerifyBadProfile)
	s.run(s.Admin, "RALTER %s APPLDATA('ADMIN/NONE')", profile)
	fails(good, codes.VerifyNoRing)
	s.run(s.Admin, "RALTER %s APPLDATA('%s')", profile, s.ringOf(false, root))
	fails(forge(s.issue(key, nil)), codes.VerifyUntrusted)
	audited := codesign.Directive{FailLoad: codesign.AnyBad, Audit: codesign.All, LogString: "loaded by the test"}
	s.must(errOf(task.VerFinal(s.ctx, "", good, &audited, data)))
	s.run(s.Admin, "RACDCERT ALTER(LABEL('%s')) NOTRUST", root.Subject.CommonName)
	fails(good, codes.VerifyUntrusted)
	s.run(s.Admin, "RDELETE %s", profile)

	s.refused(errOf(anybody.VerFinal(s.ctx, "", good, &audited, data)), codes.SignNotLoader)
	s.refused(anybody.VerInterrogate(s.ctx, "PGM", codesign.NeverSigned, audited), codes.SignNotLoader)
	var loads []string
	for _, failLoad := range []codesign.Outcomes{codesign.AnyBad, codesign.BadSignatureOnly, codesign.Never} {
		for _, event := range []codesign.Event{codesign.NeverSigned, codesign.SignatureLost} {
			if err := task.VerInterrogate(s.ctx, "PGM", event, codesign.Directive{FailLoad: failLoad}); err != nil {
				s.refused(err, codes.LoadRefused)
			} else {
				loads = append(loads, fmt.Sprint(failLoad, event))
			}
		}
	}
	if got := strings.Join(loads, " "); got != "badsigonly1 never1 never2" {
		s.t.Errorf("the loads that go on are %s", got)
	}
	wordy := codesign.Directive{FailLoad: codesign.Never, LogString: strings.Repeat("x", 256)}
	s.refused(task.VerInterrogate(s.ctx, "PGM", 3, audited), codes.InterrogateEvent)
	s.refused(task.VerInterrogate(s.ctx, "PGM", 1, codesign.Directive{}), codes.InterrogateDirective)
	s.refused(task.VerInterrogate(s.ctx, "PGM", 1, wordy), codes.InterrogateLogString)
	s.refused(errOf(task.VerFinal(s.ctx, "", good, &wordy, data)), codes.VerifyLogString)
	s.refused(errOf(task.VerFinal(s.ctx, "", good, &codesign.Directive{FailLoad: codesign.Success}, data)), codes.VerifyDirective)
	s.awaitAudit("VerifyProgram", "loaded by the test")
}
