package system

import (
	"context"
	"io"
	"strings"
	"testing"

	"github.com/keyplex/keyplex/bench/internal/rig"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/clients/keyplex/codesign"
	"github.com/keyplex/keyplex/clients/keyplex/lpar"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/codesig"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/vboot"
)

// reside runs an agent, and returns once it has joined.
func (e *emulated) reside(system *lpar.System) (leave func(), ended <-chan error) {
	ctx, leave := context.WithCancel(e.ctx)
	joined, result := make(chan lpar.Membership, 100), make(chan error, 1)
	go func() { result <- system.Run(ctx, func(m lpar.Membership) { joined <- m }) }()
	select {
	case <-joined:
	case err := <-result:
		e.t.Fatal(err)
	}
	return leave, result
}

func testBootGate(s *stage) {
	e := s.newLPAR("GATED")
	dir := e.goodVolume()
	s.store("ADMIN.GATED", keyplex.ProtectAgent, []byte("for validated systems"))
	s.run(s.Admin, "ADDSD 'ADMIN.GATED' UACC(READ)\nPERMIT ADMIN.GATED CLASS(CSFKEYS) ID(GATED)")
	own, err := codesign.SetUp(s.ctx, s.Admin, codesign.Setup{User: "GATED", Format: codesig.FormatKDSA})
	s.must(err)
	for _, label := range []names.KeyLabel{"ADMIN.GATED", own.Store.Label} {
		s.must(e.admin.Gate(s.ctx, names.ClassKeys, names.Profile(label), true))
	}
	keys := func(closed string) {
		s.t.Helper()
		read, signed := errOf(e.user.Get(s.ctx, "ADMIN.GATED", io.Discard)), errOf(codesign.NewSigner(s.ctx, e.user, codesign.Options{Format: codesig.FormatKDSA}))
		if closed == "" {
			s.must(read)
			s.must(signed)
			return
		}
		s.refused(read, codes.NoKeyAuthority, closed)
		s.refused(signed, codes.SignDeniedLabel, closed)
	}

	keys("has had no IPL")
	_, superseded := e.reside(e.boot(dir, vboot.Audit))
	keys("in audit mode")
	system := e.boot(dir, vboot.Enforce)
	s.refused(<-superseded, codes.Superseded)
	keys("has no agent running")
	leave, ended := e.reside(system)
	keys("")
	s.refused(errOf(s.Admin.Get(s.ctx, "ADMIN.GATED", io.Discard)), codes.NoKeyAuthority, "LPAR SYS1")
	leave()
	s.must(<-ended)
	keys("has no agent running")
	s.refused(system.Run(s.ctx, nil), codes.NotReady)

	// Only a certificate that the IPL relied on closes the gate, and trusting it again does not open it.
	leave, ended = e.reside(e.boot(dir, vboot.Enforce))
	s.must(errOf(e.admin.Trust(s.ctx, e.name, "Later", s.codeSigner(e.user, codesign.Options{Format: codesig.FormatKDSA}).Certificate())))
	leave()
	s.must(<-ended)
	leave, ended = e.reside(e.boot(dir, vboot.Enforce))
	s.must(errOf(e.admin.Withdraw(s.ctx, e.name, "Later")))
	keys("")
	s.must(errOf(e.admin.Withdraw(s.ctx, e.name, "Signer")))
	s.must(errOf(e.admin.Trust(s.ctx, e.name, "Signer", e.signer)))
	keys("has been withdrawn")
	leave()
	s.must(<-ended)
}

// TestSysplex runs the demonstration, which checks each thing that it shows.
func TestSysplex(t *testing.T) {
	t.Parallel()
	out, err := rig.Command(t.Context(), "../../.tools/sysplex").CombinedOutput()
	if err != nil || !strings.Contains(string(out), "PSW 000A0000 80007EC9") {
		t.Fatalf("%v:\n%s", err, out)
	}
}
