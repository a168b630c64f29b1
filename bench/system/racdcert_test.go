package system

import (
	"bytes"
	"crypto"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/keyplex/keyplex/bench/internal/rig"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/cert"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/ebcdic"
	"github.com/keyplex/keyplex/protocol/names"
)

func TestRACDCERT(t *testing.T) {
	t.Parallel()
	shared := newStage(t, rig.Options{Nodes: 1})
	shared.run(shared.Admin, "RACDCERT CERTAUTH GENCERT SUBJECTSDN(CN('CA')) WITHLABEL('CA') NISTECC ALTNAME(DOMAIN('ca.example')) NOTAFTER(DATE(2099-01-01))")
	shared.exportPEM("ca.pem", names.CertAuth, "CA")
	for _, part := range []struct {
		name string
		test func(*stage)
	}{
		{"requests", (*stage).testRequests},
		{"hashes", (*stage).testHashes},
		{"import", (*stage).testImport},
		{"authority", (*stage).testAuthority},
		{"signer", (*stage).testSigner},
	} {
		t.Run(part.name, func(t *testing.T) { part.test(&stage{shared.Cluster, t, t.Context(), shared.dir}) })
	}
}

func (s *stage) at(file string) string { return "'" + filepath.Join(s.dir, file) + "'" }

// The manual's tables for extensions, with requests that OpenSSL makes.
func (s *stage) testRequests() {
	for i, c := range []struct{ requested, operands, want, lacks, refusal string }{
		{"", "SITE", "Subject Key Identifier|Authority Key Identifier|DNS:ca.example|CN = Asker", "Key Usage|Basic Constraints|Subject Alt", ""},
		{"subjectKeyIdentifier=0102", "SITE SUBJECTSDN(CN('Other'))", "01:02|CN = Other", "Asker", ""},
		{"keyUsage=keyAgreement", "SITE", "Key Agreement", "", ""},
		{"keyUsage=keyAgreement", "SITE KEYUSAGE(DOCSIGN)", "Non Repudiation", "Key Agreement", ""},
		{"basicConstraints=CA:TRUE,pathlen:3", "SITE", "CA:TRUE, pathlen:3", "", ""},
		{"subjectAltName=DNS:asked.example", "SITE", "asked.example", "", ""},
		{"subjectAltName=DNS:asked.example", "SITE ALTNAME(IP(::1))", "0:0:0:0:0:0:0:1", "asked.example", ""},
		{"extendedKeyUsage=codeSigning", "SITE", "Code Signing", "", ""},
		{"", "CERTAUTH", "CA:TRUE|Certificate Sign, CRL Sign", "", ""},
		{"", "CERTAUTH KEYUSAGE(HANDSHAKE)", "Digital Signature, Certificate Sign, CRL Sign", "", ""},
		{"keyUsage=keyCertSign", "CERTAUTH", "Certificate Sign", "CRL Sign", ""},
		{"basicConstraints=CA:TRUE,pathlen:3", "CERTAUTH", "CA:TRUE", "pathlen", ""},
		{"keyUsage=digitalSignature", "CERTAUTH KEYUSAGE(CERTSIGN)", "", "", "not to sign certificates"},
		{"basicConstraints=CA:FALSE", "CERTAUTH", "", "", "not to sign certificates"},
		{"", "SITE KEYUSAGE(DATAENCRYPT)", "", "", "cannot have the usage DATAENCRYPT"},
	} {
		s.judge("e='%s'; openssl req -new -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -keyout asker.key -out asker.csr -subj /CN=Asker ${e:+-addext $e}", c.requested)
		command := fmt.Sprintf("RACDCERT GENCERT(%s) %s WITHLABEL('R%d') SIGNWITH(CERTAUTH LABEL('CA'))", s.at("asker.csr"), c.operands, i)
		if c.refusal != "" {
			s.refused(errOf(s.Admin.RACF(s.ctx, command)), codes.Invalid, c.refusal)
			continue
		}
		s.run(s.Admin, "%s\nRACDCERT %s EXPORT(LABEL('R%d')) DSN(%s)", command, strings.Fields(c.operands)[0], i, s.at("answer.pem"))
		text := s.judge("openssl verify -CAfile ca.pem answer.pem; openssl x509 -in answer.pem -noout -text")
		s.says(text, strings.Split(c.want, "|")...)
		if c.lacks != "" && slices.ContainsFunc(strings.Split(c.lacks, "|"), func(p string) bool { return strings.Contains(text, p) }) {
			s.t.Errorf("%s with %s has one of %s:\n%s", c.requested, c.operands, c.lacks, text)
		}
	}
	s.judge("openssl req -in asker.csr -outform DER | sed 's/Asker/Faker/' > forged.csr")
	s.refused(errOf(s.Admin.RACF(s.ctx, "RACDCERT GENCERT("+s.at("forged.csr")+") SIGNWITH(CERTAUTH LABEL('CA'))")), codes.Invalid, "signature is wrong")

	// An outside authority's answer keeps the key and the ring.
	s.makeChain("prime256v1")
	s.run(s.Admin, `RACDCERT GENCERT SUBJECTSDN(CN('Ours') T('Title') OU('Narrow' 'Wide')) WITHLABEL('Ours') BPECC SIZE(256) KEYUSAGE(HANDSHAKE)
		RACDCERT ADDRING(Renewed)
		RACDCERT CONNECT(LABEL('Ours') RING(Renewed) DEFAULT)
		RACDCERT GENREQ(LABEL('Ours')) DSN(%s)`, s.at("ours.csr"))
	s.refused(errOf(s.Admin.RACF(s.ctx, "RACDCERT DELETE(LABEL('Ours'))")), codes.InUse, "a request was made")
	s.judge("openssl req -in ours.csr -verify -noout; openssl x509 -req -in ours.csr -CA root.pem -CAkey root.key -copy_extensions copy -outform DER -out ours.der")
	s.says(s.run(s.Admin, "RACDCERT ADD(%s)\nRACDCERT ALTER(LABEL('Ours')) TRUST NEWLABEL('Answered')\nRACDCERT LIST(LABEL('Answered'))\nRACDCERT LISTRING(Renewed)", s.at("ours.der")),
		"not trusted", "Issuer's Name: CN=Root", "CN=Ours,T=Title,OU=Narrow,OU=Wide", "Private Key: YES", "Ring: ADMIN/Renewed", "Key Usage: HANDSHAKE", "  Answered  ")
}

// The manual's table of hashes, as OpenSSL reads them.
func (s *stage) testHashes() {
	s.refused(errOf(s.Admin.RACF(s.ctx, "RACDCERT GENCERT NISTECC SIZE(192)")), codes.Denied, "too weak")
	s.refused(errOf(s.Admin.RACF(s.ctx, "RACDCERT GENCERT NISTECC SIZE(512)")), codes.Invalid, "no curve of 512 bits")
	s.run(s.Admin, "RDEFINE FACILITY KEYPLEX.ALLOW.LEGACY UACC(READ)")
	for key, want := range map[string]string{
		"RSA SIZE(1024)": "sha1WithRSA", "RSA(PKDS) SIZE(2048) SIGATTR(RSAPSS)": "Hash Algorithm: sha256", "RSA SIZE(3072) SIGATTR": "Hash Algorithm: sha384",
		"DSA SIZE(1024)": "dsaWithSHA1", "NISTECC SIZE(192)": "ecdsa-with-SHA256", "NISTECC SIZE(224)": "ecdsa-with-SHA256", "NISTECC(PKDS)": "ecdsa-with-SHA384",
		"NISTECC SIZE(521)": "ecdsa-with-SHA512", "BPECC SIZE(320)": "ecdsa-with-SHA256", "BPECC(PKDS) SIZE(512)": "ecdsa-with-SHA512",
	} {
		s.run(s.Admin, "RACDCERT GENCERT WITHLABEL('H') %s\nRACDCERT EXPORT(LABEL('H')) DSN(%s) FORMAT(PKCS7DER)\nRACDCERT DELETE(LABEL('H'))", key, s.at("own.p7b"))
		s.says(s.judge("openssl pkcs7 -inform DER -in own.p7b -print_certs -out own.pem; openssl verify -check_ss_sig -auth_level 0 -CAfile own.pem own.pem; openssl x509 -in own.pem -text"), want)
	}
	s.run(s.Admin, "RDELETE FACILITY KEYPLEX.ALLOW.LEGACY")
}

func (s *stage) testImport() {
	s.makeChain("secp384r1")
	s.judge("cat middle.pem root.pem > issuers.pem; openssl req -x509 -key root.key -subj /CN=Odd -set_serial -5 -out odd.pem; cat issuers.pem odd.pem > three.pem")
	add := func(file []byte, password string) (main keyplex.Certificate, results []keyplex.Added) {
		s.t.Helper()
		results, err := s.Admin.AddCertificates(s.ctx, keyplex.CertificateName{Label: "Added"}, file, keyplex.AddOptions{Password: password})
		s.must(err)
		main = *results[slices.IndexFunc(results, func(a keyplex.Added) bool { return a.Main })].Certificate
		s.must(s.Admin.DeleteCertificate(s.ctx, main.CertificateName, false))
		return main, results
	}
	for _, options := range []string{
		"-certfile issuers.pem", "-legacy", "-keypbe PBE-SHA1-3DES -certpbe PBE-SHA1-3DES -macalg sha1", "-keypbe AES-128-CBC -certpbe NONE", "-certfile three.pem",
		"-passout pass:", "-legacy -passout pass:",
	} {
		s.judge("openssl pkcs12 -export -in leaf.pem -inkey leaf.key -out leaf.p12 -passout pass:Pässword %s", options)
		password := map[bool]string{false: "Pässword"}[strings.HasSuffix(options, "pass:")]
		main, results := add(s.read(filepath.Join(s.dir, "leaf.p12")), password)
		if main.Subject != "CN=Leaf" || main.Protection != keyplex.ProtectDaemon || main.Trust != keyplex.Trusted || keyplex.FirstRefusal(results) != nil {
			s.t.Errorf("%s: %v", options, results)
		}
	}
	_, err := s.Admin.RACF(s.ctx, "RACDCERT ADD("+s.at("leaf.p12")+") PASSWORD('hunter2')")
	if s.refused(err, codes.Invalid, "password"); strings.Contains(err.Error(), "hunter2") {
		s.t.Error(err)
	}

	leaf := s.read(filepath.Join(s.dir, "leaf.pem"))
	cards := make([]byte, 80*bytes.Count(leaf, []byte("\n")))
	for i, line := range strings.Split(strings.TrimSpace(string(leaf)), "\n") {
		ebcdic.PutField(cards[80*i:][:80], line)
	}
	for _, file := range [][]byte{
		cards, []byte(s.judge("openssl x509 -in leaf.pem -outform DER")), []byte(s.judge("openssl x509 -in leaf.pem -outform DER | base64")),
		[]byte(s.judge("cat leaf.key three.pem leaf.pem")), []byte(s.judge("openssl crl2pkcs7 -nocrl -certfile issuers.pem -certfile leaf.pem")),
	} {
		if main, results := add(file, ""); main.Subject != "CN=Leaf" {
			s.t.Errorf("%.20q: %v", file, results)
		}
	}

	// A damaged and a weak certificate sink neither the odd one nor the sound one.
	mixed := s.judge("cat leaf.pem odd.pem; sed 3d root.pem; openssl req -x509 -sha1 -key root.key -subj /CN=Weak")
	_, results := add([]byte(mixed), "")
	if len(results) != 4 || results[1].Certificate.Serial != "-5" || results[2].Refusal.Code != codes.Invalid || results[3].Refusal.Code != codes.Denied {
		s.t.Errorf("%v", results)
	}
	results, err = s.Admin.AddCertificates(s.ctx, keyplex.CertificateName{}, []byte(s.judge("cat leaf.pem; openssl ecparam -name secp384r1 -genkey")), keyplex.AddOptions{})
	s.must(err)
	s.refused(keyplex.FirstRefusal(results), codes.Invalid, "not that of the certificate")

	// A software key leaves only for one who may take it, and a token's never.
	export := "RACDCERT EXPORT(LABEL('%s')) DSN(" + s.at("out.p12") + ") FORMAT(PKCS12DER) PASSWORD('Out')"
	s.run(s.Admin, "RACDCERT ADD(%s) PASSWORD('') WITHLABEL('Soft')\nRACDCERT GENCERT WITHLABEL('Hard') NISTECC(PKDS)", s.at("leaf.p12"))
	s.refused(errOf(s.Admin.RACF(s.ctx, fmt.Sprintf(export, "Soft"))), codes.Denied, "EXPORTKEY")
	s.run(s.Admin, "RDEFINE FACILITY IRR.DIGTCERT.EXPORTKEY UACC(READ)\n"+export, "Soft")
	s.judge(`test "$(openssl pkcs12 -in out.p12 -passin pass:Out -nodes | openssl pkey -text -noout)" = "$(openssl pkey -in leaf.key -text -noout)"`)
	s.refused(errOf(s.Admin.RACF(s.ctx, fmt.Sprintf(export, "Hard"))), codes.Denied, "never leaves the token")

	// A data set serves as a file does.
	s.says(s.run(s.Admin, "RACDCERT EXPORT(LABEL('Hard')) DSN(HARD.PEM)\nRACDCERT SITE ADD('ADMIN.HARD.PEM') WITHLABEL('Copy')"), "data set ADMIN.HARD.PEM", "'Copy' of SITE")
}

// The manual's tables of authority: each case passes at its levels, and fails one level lower.
func (s *stage) testAuthority() {
	bob := s.connect(s.enroll("BOB"))
	s.run(s.Admin, `RDEFINE FACILITY (IRR.DIGTCERT.ADD IRR.DIGTCERT.GENCERT)
		RACDCERT ID(BOB) GENCERT WITHLABEL('Own') NISTECC`)
	s.refused(errOf(bob.RACF(s.ctx, "RACDCERT LIST")), codes.Denied, "IRR.DIGTCERT.LIST")
	s.run(s.Admin, "RDEFINE CSFSERV CSF* UACC(READ)\nRALTER CSFSERV (CSFDSG CSF1GAV CSF1PKS CSF1TRC CSF1TRD) UACC(READ)")
	levels := []string{"NONE", "READ", "UPDATE", "CONTROL"}
	for signer, row := range map[string][3][2]int{
		"SIGNWITH(LABEL('Own'))":         {{1, 1}, {2, 1}, {3, 1}},
		"SIGNWITH(CERTAUTH LABEL('CA'))": {{1, 3}, {2, 3}, {3, 3}},
		"":                               {{1, 1}, {2, 2}, {3, 3}},
	} {
		for column, owner := range []string{"ID(BOB)", "ID(ADMIN)", "SITE"} {
			for _, lower := range [][2]int{{1, 0}, {0, 1}, {0, 0}} {
				s.run(s.Admin, "PERMIT IRR.DIGTCERT.ADD CLASS(FACILITY) ID(BOB) ACCESS(%s)\nPERMIT IRR.DIGTCERT.GENCERT CLASS(FACILITY) ID(BOB) ACCESS(%s)",
					levels[row[column][0]-lower[0]], levels[row[column][1]-lower[1]])
				if _, err := bob.RACF(s.ctx, "RACDCERT GENCERT NISTECC SIZE(256) "+owner+" "+signer); lower == [2]int{} {
					s.must(err)
				} else {
					s.refused(err, codes.Denied, "IRR.DIGTCERT.")
				}
			}
		}
	}
	s.refused(errOf(bob.GenerateCertificate(s.ctx, keyplex.CertificateName{}, keyplex.CertificateOptions{SignWith: &keyplex.CertificateName{Owner: "ADMIN", Label: "Hard"}})),
		codes.Denied, "another user's key")
	s.refused(errOf(bob.RACF(s.ctx, "RACDCERT GENCERT RSA(PKDS(PAYROLL.KEY))")), codes.Denied, "PAYROLL.KEY")

	const granular = "RACDCERT GENCERT NISTECC SIZE(256) WITHLABEL('my cert') SIGNWITH(CERTAUTH LABEL('CA'))"
	s.run(s.Admin, "RDEFINE RDATALIB IRR.RACDCERT.GRANULAR")
	for _, resource := range []string{"IRR.DIGTCERT.BOB.MY_CERT.UPD.GENCERT", "IRR.DIGTCERT.CERTIFAUTH.CA.UPD.GENCERT"} {
		s.refused(errOf(bob.RACF(s.ctx, granular)), codes.Denied, resource)
		s.run(s.Admin, "RDEFINE RDATALIB %s UACC(READ)", resource)
	}
	s.run(bob, granular)
	s.run(s.Admin, "RDELETE RDATALIB IRR.RACDCERT.GRANULAR")

	// Another's certificate, copied or connected, brings no key with it.
	s.run(s.Admin, `RDEFINE FACILITY IRR.DIGTCERT.* UACC(UPDATE)
		RACDCERT GENCERT WITHLABEL('Coveted') NISTECC
		RACDCERT EXPORT(LABEL('Coveted')) DSN(%s)`, s.at("coveted.pem"))
	s.run(bob, `RACDCERT ADD(%s) WITHLABEL('Copied')
		RACDCERT ADDRING(LOOT)
		RACDCERT CONNECT(LABEL('Copied') RING(LOOT))
		RACDCERT CONNECT(ID(ADMIN) LABEL('Coveted') RING(LOOT) DEFAULT)`, s.at("coveted.pem"))
	loot := keyplex.RingName{Name: "LOOT"}
	s.refused(errOf(bob.Signer(s.ctx, keyplex.RingKey{Ring: loot, Label: "Copied"})), codes.NotReady, "no private key")
	s.refused(errOf(bob.Signer(s.ctx, keyplex.RingKey{Ring: loot})), codes.Denied, "UPDATE", "BOB.LOOT.LST")
}

func (s *stage) testSigner() {
	s.run(s.Admin, `RACDCERT GENCERT WITHLABEL('P521') NISTECC SIZE(521) SIGNWITH(CERTAUTH LABEL('CA')) ALTNAME(DOMAIN('service.example'))
		RACDCERT GENCERT WITHLABEL('RSA') SIZE(2048) SIGNWITH(CERTAUTH LABEL('CA')) ALTNAME(DOMAIN('service.example'))
		RACDCERT GENCERT WITHLABEL('Sealed') NISTECC(PKDS) SIGNWITH(CERTAUTH LABEL('CA')) ALTNAME(DOMAIN('service.example'))
		RACDCERT ADDRING(Keys)
		RACDCERT CONNECT(LABEL('P521') RING(Keys) DEFAULT)
		RACDCERT CONNECT(LABEL('RSA') RING(Keys))
		RACDCERT CONNECT(LABEL('Sealed') RING(Keys))
		RDEFINE RDATALIB ADMIN.KEYS.LST UACC(READ)
		RALTER CSFSERV (CSFDSG CSF1PKS CSF1TRC CSF1TRD) UACC(READ)`)
	key := func(label names.CertLabel, p keyplex.Provider) keyplex.RingKey {
		return keyplex.RingKey{Ring: keyplex.RingName{Name: "Keys"}, Label: label, Provider: p}
	}
	signer := func(key keyplex.RingKey) *keyplex.Signer {
		signer, err := s.Admin.Signer(s.ctx, key)
		s.must(err)
		return signer
	}

	// What one provider signs, the other verifies; and one bad claim spoils no other.
	digests := slices.Collect(slices.Chunk(noise(2, 37*64), 64))
	for label, opts := range map[names.CertLabel][]crypto.SignerOpts{"P521": {crypto.SHA512}, "RSA": {crypto.SHA512, &rsa.PSSOptions{Hash: crypto.SHA512}}} {
		for _, how := range opts {
			for maker, checker := range map[keyplex.Provider]keyplex.Provider{keyplex.OnToken: keyplex.OnAccelerator, keyplex.OnAccelerator: keyplex.OnToken} {
				signatures, err := signer(key(label, maker)).SignBatch(s.ctx, digests, how)
				s.must(err)
				claims := []keyplex.Claim{{Digest: digests[0], Signature: signatures[1]}, {Digest: digests[0]}}
				for i, digest := range digests {
					claims = append(claims, keyplex.Claim{Digest: digest, Signature: signatures[i]})
				}
				valid, err := s.Admin.Verify(s.ctx, key(label, checker), how, claims...)
				if s.must(err); valid[0] || valid[1] || slices.Contains(valid[2:], false) {
					s.t.Errorf("%s on the %s: %v", label, maker, valid)
				}
			}
		}
	}

	// Requests that share the lanes each get their own signature.
	p521 := signer(key("", ""))
	parsed, err := cert.Parse(p521.Chain[0].DER)
	s.must(err)
	var group sync.WaitGroup
	for _, digest := range digests {
		group.Go(func() {
			signature, err := p521.Sign(nil, digest, crypto.SHA512)
			if valid, _ := s.Admin.VerifyWith(s.ctx, parsed.PublicKey, "", crypto.SHA512, keyplex.Claim{Digest: digest, Signature: signature}); !slices.Equal(valid, []bool{true}) {
				s.t.Errorf("a signature in a crowd: %v, %v", valid, err)
			}
		})
	}
	group.Wait()

	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(s.read(filepath.Join(s.dir, "ca.pem")))
	for _, label := range []names.CertLabel{"P521", "RSA", "Sealed"} {
		own := signer(key(label, ""))
		near, far := net.Pipe()
		server := tls.Server(far, &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{own.Chain[0].DER}, PrivateKey: own}}, SessionTicketsDisabled: true})
		group.Go(func() { _ = server.Handshake() }) // the client's error tells of this one's
		s.must(tls.Client(near, &tls.Config{RootCAs: roots, ServerName: "service.example"}).Handshake())
		group.Wait()
	}

	s.refused(errOf(signer(key("Sealed", keyplex.OnAccelerator)).Sign(nil, digests[0], crypto.SHA512)), codes.Unsupported, "may not leave the token")
	s.refused(errOf(p521.Sign(nil, digests[0], crypto.SHA256)), codes.Invalid, "has 64 bytes")
	s.refused(errOf(p521.Sign(nil, digests[0][:20], crypto.SHA1)), codes.Denied, "SHA-1 is too weak")
	s.run(s.Admin, "RACDCERT ALTER(LABEL('P521')) NOTRUST")
	s.refused(errOf(p521.Sign(nil, digests[0], crypto.SHA512)), codes.NotReady, "not trusted")
	s.run(s.Admin, "RACDCERT CONNECT(LABEL('RSA') RING(Keys) DEFAULT)")
	s.refused(errOf(p521.Sign(nil, digests[0], crypto.SHA512)), codes.Superseded, "another certificate")
}
