package codesign

import (
	"context"
	"crypto/sha256"
	"hash"
	"io"
	"strings"
	"time"

	"github.com/keyplex/keyplex/clients/internal/link"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/cert"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/codesig"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
)

// Outcomes is a set of results of verification, in RACF's words.
type Outcomes string

// The sets. The last two are only for auditing.
const (
	Never Outcomes = "never"
	// BadSignatureOnly leaves out a signer that is not trusted, and a program that was never signed.
	BadSignatureOnly Outcomes = "badsigonly"
	AnyBad           Outcomes = "anybad"
	Success          Outcomes = "success"
	All              Outcomes = "all"
)

// wire leaves it to the cluster to refuse a word that is not known.
func (o Outcomes) wire() api.Outcomes {
	if n, ok := map[Outcomes]api.Outcomes{
		"": api.Outcomes_OUTCOMES_UNSPECIFIED, Never: api.Outcomes_OUTCOMES_NONE, BadSignatureOnly: api.Outcomes_OUTCOMES_BAD_SIGNATURE,
		AnyBad: api.Outcomes_OUTCOMES_ANY_BAD, Success: api.Outcomes_OUTCOMES_SUCCESS, All: api.Outcomes_OUTCOMES_ALL,
	}[Outcomes(strings.ToLower(string(o)))]; ok {
		return n
	}
	return -1
}

// Directive is what a loader is to do about signatures. With one, the signer's
// root must be in the cluster's verification ring.
type Directive struct {
	// FailLoad says which failures are errors.
	FailLoad Outcomes
	// Audit says which results go in the audit trail, with LogString. It needs
	// READ to FACILITY KEYPLEX.PROGRAM.LOADER.
	Audit     Outcomes
	LogString string
}

func (d *Directive) wire() (directive *api.Directive, logString string) {
	if d == nil {
		return nil, ""
	}
	return &api.Directive{FailLoad: d.FailLoad.wire(), Audit: d.Audit.wire()}, d.LogString
}

// Verdict is the result for a program that may be loaded.
type Verdict struct {
	// Failure is why the signature failed, if the directive lets that pass.
	// The other fields are set only without one.
	Failure *codes.Error
	Signer  *cert.Certificate
	Signed  time.Time
}

// VerifyProgram checks a signature in the program format. With no directive it
// proves only that the data is as [Verdict.Signer] signed it, and that could be
// anybody: the caller must decide whether to trust that certificate.
func VerifyProgram(ctx context.Context, c *keyplex.Client, name string, data io.Reader, signature []byte, d *Directive) (Verdict, error) {
	h := sha256.New()
	if _, err := io.Copy(h, data); err != nil {
		return Verdict{}, err
	}
	return verifyHash(ctx, c, name, h, signature, d)
}

func verifyHash(ctx context.Context, c *keyplex.Client, name string, h hash.Hash, signature []byte, d *Directive) (Verdict, error) {
	p, _ := codesig.ParseProgram(signature) // the cluster refuses it too, as the directive says
	h.Write(p.Details())
	request := &api.VerifyProgramRequest{Program: strings.ToValidUTF8(name, "?"), Digest: h.Sum(nil), Signature: signature}
	request.Directive, request.LogString = d.wire()
	reply, err := service(c).VerifyProgram(link.Patient(ctx), request)
	switch {
	case err != nil:
		return Verdict{}, err
	case !reply.GetLoad():
		return Verdict{}, codes.FromDetail(reply.GetFailure())
	case reply.GetFailure() != nil:
		return Verdict{Failure: codes.FromDetail(reply.GetFailure())}, nil
	}
	chain, err := parseChain(p.Chain)
	if err != nil || len(chain) == 0 {
		return Verdict{}, codes.VerifyMalformed.Because("the cluster takes a signature that this client cannot read").Try("compare the versions in keyplex status")
	}
	return Verdict{Signer: chain[0], Signed: p.Signed}, nil
}
