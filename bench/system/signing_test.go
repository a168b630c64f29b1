package system

import (
	"bytes"
	"crypto"
	"encoding/pem"
	"fmt"
	"os"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/keyplex/keyplex/bench/internal/rig"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/clients/keyplex/codesign"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/codesig"
	"github.com/keyplex/keyplex/protocol/names"
)

// TestCodeSigning's parts share a cluster, in which ADMIN has a daemon key.
func TestCodeSigning(t *testing.T) {
	t.Parallel()
	shared := newStage(t, rig.Options{Nodes: 1})
	shared.must(errOf(codesign.SetUp(shared.ctx, shared.Admin, codesign.Setup{Format: codesig.FormatKDSA, Protection: keyplex.ProtectDaemon})))
	shared.must(errOf(shared.Admin.Grant(shared.ctx, "ADMIN", names.ClassRings, "ADMIN.RULES.**", keyplex.LevelRead)))
	shared.must(errOf(shared.Admin.Grant(shared.ctx, "ADMIN", names.ClassFacility, "KEYPLEX.ALLOW.LEGACY", keyplex.LevelRead)))
	for name, part := range map[string]func(*stage){
		"profiles": testSigningProfiles, "authority": testSigningAuthority, "rules": testSigningRules,
		"programs": testPrograms, "corpus": testCorpus, "script": testSigningScript,
		"reasons": testBootReasons, "store": testBootStore, "paging": testBootPaging, "flood": testBootFlood, "gate": testBootGate,
	} {
		t.Run(name, func(t *testing.T) { part(&stage{shared.Cluster, t, t.Context(), t.TempDir()}) })
	}
}

func testSigningScript(s *stage) {
	testscript.Run(s.t, testscript.Params{
		Dir: "testdata/signing",
		Setup: func(env *testscript.Env) error {
			env.Setenv("GORACE", os.Getenv("GORACE"))
			env.Setenv("KEYPLEX_PROFILE", s.Profile())
			return nil
		},
	})
}

func (s *stage) writePEM(name string, der []byte) string {
	return s.write(name, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))
}

func (s *stage) codeSigner(c *keyplex.Client, o codesign.Options) *codesign.Signer {
	s.t.Helper()
	signer, err := codesign.NewSigner(s.ctx, c, o)
	s.must(err)
	return signer
}

func testSigningProfiles(s *stage) {
	s.run(s.Admin, "ADDGROUP PGROUP\nADDUSER PUSER DFLTGRP(PGROUP)\nRDEFINE FACILITY IRR.PROGRAM.V2.SIGNING.* APPLDATA('/GENERIC')")
	user := s.connect(s.enroll("PUSER"))
	begin := func(o codesign.Options) error {
		o.Format = codesig.FormatPKCS7
		return errOf(codesign.NewSigner(s.ctx, user, o))
	}
	s.refused(begin(codesign.Options{}), codes.SignNoProfile, "8/8/104")
	// Each profile takes over from the one before, which the refusal shows by the ring it names.
	for i, ending := range []string{"", ".PGROUP", ".PUSER", ".PGROUP.PUSER"} {
		s.run(s.Admin, "RDEFINE FACILITY IRR.PROGRAM.V2.SIGNING%s APPLDATA('SHA512 /RING%d')", ending, i)
		s.refused(begin(codesign.Options{}), codes.SignNoRingAuthority, fmt.Sprintf("PUSER.RING%d.LST", i))
	}
	s.run(s.Admin, "RDELETE FACILITY IRR.PROGRAM.V2.SIGNING\nRDEFINE RDATALIB PUSER.** UACC(READ)")
	for data, code := range map[string]codes.Code{
		"PUSER/R": codes.SignNoRing, "R": codes.SignBadRingName, "SHA512  /R": codes.SignBadRingName, "/R X": codes.SignBadRingName,
		"SHA512": codes.SignBadRingName, "*TOKEN*/": codes.SignBadRingName, "": codes.SignNoProfile, "SHA256 /R": codes.SignBadHash,
	} {
		s.run(s.Admin, "RALTER FACILITY IRR.PROGRAM.V2.SIGNING.PGROUP.PUSER APPLDATA('%s')", data)
		if s.refused(begin(codesign.Options{}), code); code == codes.SignBadHash {
			s.refused(begin(codesign.Options{Hash: crypto.SHA512}), codes.SignNoRing)
		}
	}
	s.refused(begin(codesign.Options{Ring: "/R", Hash: crypto.SHA256}), codes.SignBadHash)
	s.refused(errOf(codesign.NewSigner(s.ctx, user, codesign.Options{Format: "pgp"})), codes.SignBadFormat)
}

// testSigningAuthority follows IBM's three procedures, for a key in the PKDS, in
// RACF and in a token. It signs after each permission until none is lacking.
func testSigningAuthority(s *stage) {
	s.run(s.Admin, `ADDUSER ZSIGNER
ADDGROUP BUILDGRP
ADDUSER BUILDER DFLTGRP(BUILDGRP)
RACDCERT ADDTOKEN(ZSIGNER.VBTOKEN)
RACDCERT CERTAUTH GENCERT SUBJECTSDN(OU('Signing CA')) SIZE(2048) RSA(PKDS) WITHLABEL('Signing CA')
RACDCERT BIND(CERTAUTH LABEL('Signing CA') TOKEN(ZSIGNER.VBTOKEN))`)
	for ring, store := range map[string]string{"INPKDS": "(PKDS(VBSIGNINGKEY))", "INRACF": "", "INTOKEN": "(TOKEN(ZSIGNER.VBTOKEN))"} {
		s.run(s.Admin, `RACDCERT ID(ZSIGNER) GENCERT SUBJECTSDN(CN('%[1]s')) NISTECC%[2]s SIZE(521) WITHLABEL('%[1]s') -
  SIGNWITH(CERTAUTH LABEL('Signing CA')) KEYUSAGE(HANDSHAKE DOCSIGN)
RACDCERT ID(ZSIGNER) ADDRING(%[1]s)
RACDCERT ID(ZSIGNER) CONNECT(CERTAUTH LABEL('Signing CA') RING(%[1]s))
RACDCERT ID(ZSIGNER) CONNECT(ID(ZSIGNER) LABEL('%[1]s') DEFAULT RING(%[1]s))`, ring, store)
	}
	s.run(s.Admin, "RACDCERT BIND(ID(ZSIGNER) LABEL('INTOKEN') DEFAULT USAGE(PERSONAL) TOKEN(ZSIGNER.VBTOKEN))")
	root, err := s.Admin.Certificate(s.ctx, keyplex.CertificateName{Owner: names.CertAuth, Label: "Signing CA"})
	s.must(err)

	type step struct {
		code     codes.Code
		class    names.Class
		resource names.Profile
		level    keyplex.Level
	}
	const read, update = keyplex.LevelRead, keyplex.LevelUpdate
	builder, data := s.connect(s.enroll("BUILDER")), noise(1, 100_000)
	for _, c := range []struct {
		ring  string
		steps []step
	}{
		{"ZSIGNER/INPKDS", []step{
			{codes.SignNoRingAuthority, "RDATALIB", "ZSIGNER.INPKDS.LST", read},
			{codes.SignNoRingAuthority, "RDATALIB", "ZSIGNER.IN*.LST", update},
			{codes.SignNoRingAuthority, "RDATALIB", "ZSIGNER.INPKDS.LST", update},
			{codes.SignDeniedService, "CSFSERV", "CSFDSG", read},
			{codes.SignDeniedLabel, "CSFKEYS", "VBSIGNINGKEY", read},
		}},
		{"ZSIGNER/INRACF", []step{
			{codes.SignDeniedCreate, "CSFSERV", "CSF1TRC", read}, {codes.SignDeniedSign, "CSFSERV", "CSF1PKS", read}, {codes.SignDeniedDelete, "CSFSERV", "CSF1TRD", read},
		}},
		{"ZSIGNER/INTOKEN", []step{{codes.SignDeniedToken, "CRYPTOZ", "USER.ZSIGNER.VBTOKEN", read}}},
		{"*TOKEN*/ZSIGNER.VBTOKEN", []step{{codes.SignNoRingAuthority, "CSFSERV", "CSF1TRL", read}, {codes.SignNoRingAuthority, "CSFSERV", "CSF1GAV", read}}},
	} {
		o := codesign.Options{Format: codesig.FormatPKCS7, Ring: c.ring}
		for _, step := range c.steps {
			s.refused(errOf(codesign.NewSigner(s.ctx, builder, o)), step.code)
			s.must(errOf(s.Admin.Grant(s.ctx, "BUILDGRP", step.class, step.resource, step.level)))
		}
		signer := s.codeSigner(builder, o)
		signature, err := signer.Sign(s.ctx, "IPLTEXT", bytes.NewReader(data))
		s.must(err)
		s.judge("openssl cms -verify -binary -inform DER -in %s -content %s -certfile %s -CAfile %s -out /dev/null",
			s.write("sig", signature), s.write("data", data), s.writePEM("signer.pem", signer.Certificate().Raw), s.writePEM("root.pem", root.DER))
	}

	// SIGFINAL checks again what SIGINIT did.
	task, o := codesign.NewTask(builder), codesign.Options{Format: codesig.FormatKDSA, Ring: "ZSIGNER/INPKDS"}
	begin := func() {
		if length, err := task.SigInit(s.ctx, "PGM", o); err != nil || length != 278 {
			s.t.Fatal(length, err)
		}
	}
	s.refused(task.SigUpdate("PGM", data), codes.SignOutOfOrder)
	s.refused(errOf(task.SigInit(s.ctx, "NINECHARS", o)), codes.SignBadProgramName)
	begin()
	s.refused(errOf(task.SigInit(s.ctx, "PGM", o)), codes.SignOutOfOrder)
	begin()
	s.must(task.SigClean("PGM"))
	s.refused(task.SigClean("PGM"), codes.SignOutOfOrder)
	begin()
	s.refused(errOf(task.SigFinal(s.ctx, "PGM")), codes.SignNoData)
	begin()
	s.must(task.SigUpdate("PGM", data[:1], data[1:500]))
	area, err := task.SigFinal(s.ctx, "PGM", data[500:])
	s.must(err)
	signer := s.codeSigner(builder, o).Certificate()
	s.must(errOf(codesign.Verify(bytes.NewReader(data), area.Signature(), signer)))
	s.refused(errOf(codesign.Verify(bytes.NewReader(data[1:]), area.Signature(), signer)), codes.VerifyMismatch)
	kdsa, _ := codesig.ParseKDSA(area.Signature())
	s.judge("openssl dgst -sha512 -keyform DER -verify %s -signature %s data", s.write("key", signer.PublicKey), s.write("sig", kdsa.ASN1()))
	begin()
	s.run(s.Admin, "PERMIT VBSIGNINGKEY CLASS(CSFKEYS) ID(BUILDGRP) DELETE")
	s.refused(errOf(task.SigFinal(s.ctx, "PGM", data)), codes.SignDeniedLabel)
	s.awaitAudit("FinishSigning", "PGM as kdsa")
}

// awaitAudit waits for a record of the action whose detail has the phrase.
func (s *stage) awaitAudit(action, phrase string) {
	s.t.Helper()
	s.eventually(func() error {
		for r, err := range s.Admin.Audit(s.ctx, keyplex.AuditQuery{Text: phrase}) {
			if err != nil || string(r.Action) == action {
				return err
			}
		}
		return fmt.Errorf("no record of %s says %q", action, phrase)
	})
}
