// Package codesign signs and verifies files, programs and IPL data, by the rules
// of RACF's R_PgmSignVer. Data is hashed here and only its digest is sent, so
// size does not matter, and nor does the loss of a node on the way.
//
// [Signer] and [Verify] are for Go programs. [Task] has IBM's nine functions,
// for programs that are ported. Refusals have IBM's codes, such as
// [codes.SignNoProfile], "8/8/104".
package codesign

import (
	"context"
	"crypto"
	"fmt"
	"hash"
	"io"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/keyplex/keyplex/clients/internal/direct"
	"github.com/keyplex/keyplex/clients/internal/link"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/cert"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/codesig"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
)

// Options say what to sign with.
type Options struct {
	Format codesig.Format
	// Ring is [USER]/RING or *TOKEN*/NAME. Empty leaves it to the user's signing profile.
	Ring string
	// Hash, if set, overrides the profile's. Each format allows only its own.
	Hash crypto.Hash
}

// Signer signs with one certificate. It is safe for concurrent use.
type Signer struct {
	service api.CodeSigningServiceClient
	choice  *api.SigningChoice
	format  codesig.Format
	chain   []*cert.Certificate
	begun   *api.BeginSigningResponse
	begunAt time.Time
}

// NewSigner finds the user's key, and checks that it can sign.
func NewSigner(ctx context.Context, c *keyplex.Client, o Options) (*Signer, error) {
	format, err := codesig.ParseFormat(string(o.Format))
	if err != nil {
		return nil, err
	}
	s := &Signer{service: service(c), format: format, choice: &api.SigningChoice{Format: string(format), Ring: o.Ring}}
	if o.Hash != 0 {
		if s.choice.Hash = api.Hash(api.Hash_value["HASH_"+strings.ReplaceAll(o.Hash.String(), "-", "")]); s.choice.Hash == 0 {
			return nil, codes.SignBadHash.Because("no format hashes with %v", o.Hash).Try("leave the hash out")
		}
	}
	if s.begun, err = s.service.BeginSigning(ctx, &api.BeginSigningRequest{Choice: s.choice}); err != nil {
		return nil, err
	}
	s.begunAt = time.Now()
	s.chain, err = parseChain(s.begun.GetChain())
	return s, err
}

func service(c *keyplex.Client) api.CodeSigningServiceClient {
	return direct.Service(c, api.NewCodeSigningServiceClient)
}

func parseChain(encoded [][]byte) (chain []*cert.Certificate, err error) {
	chain = make([]*cert.Certificate, len(encoded))
	for i, der := range encoded {
		if chain[i], err = cert.Parse(der); err != nil {
			return nil, fmt.Errorf("certificate %d of the chain: %w", i+1, err)
		}
	}
	return chain, nil
}

// Certificate returns the signing certificate.
func (s *Signer) Certificate() *cert.Certificate { return s.chain[0] }

// Ring returns the name of the ring that has the certificate.
func (s *Signer) Ring() string { return s.begun.GetRing() }

// Sign returns the signature of all that data yields. The name is for the audit trail.
func (s *Signer) Sign(ctx context.Context, name string, data io.Reader) ([]byte, error) {
	h := s.format.Algorithm().Hash.New()
	if _, err := io.Copy(h, data); err != nil {
		return nil, err
	}
	return s.signHash(ctx, name, h)
}

func (s *Signer) signHash(ctx context.Context, name string, h hash.Hash) ([]byte, error) {
	// By the cluster's clock, which has judged the certificate's dates.
	now := s.begun.GetNow().AsTime().Add(time.Since(s.begunAt))
	if s.format == codesig.FormatProgram {
		h.Write(codesig.Program{Signed: now}.Details())
	}
	signatures, err := s.finish(ctx, name, timestamppb.New(now), [][]byte{h.Sum(nil)})
	if err != nil {
		return nil, err
	}
	return signatures[0], nil
}

// SignDigests signs up to 1024 digests of SHA-512 in one call, in the PKCS #7 or the KDSA format.
func (s *Signer) SignDigests(ctx context.Context, name string, digests [][]byte) ([][]byte, error) {
	return s.finish(ctx, name, nil, digests)
}

func (s *Signer) finish(ctx context.Context, name string, signed *timestamppb.Timestamp, digests [][]byte) ([][]byte, error) {
	fingerprint := codesig.FingerprintOf(s.Certificate())
	reply, err := s.service.FinishSigning(link.Patient(ctx), &api.FinishSigningRequest{
		Program: strings.ToValidUTF8(name, "?"), Choice: s.choice, Fingerprint: fingerprint[:], Signed: signed, Digests: digests,
	})
	return reply.GetSignatures(), err
}
