package approvals

import (
	"context"
	"crypto/sha256"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/approval"
	"github.com/keyplex/keyplex/daemon/internal/credential"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/pki"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/identity"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
)

// BeginClaim certifies a key that is to be the caller's only one. Whoever has a copy of
// the caller's profile could ask too, so the approval is of that very key.
func (s *Service) BeginClaim(ctx context.Context, req *api.BeginClaimRequest) (*api.BeginClaimResponse, error) {
	return gate.Write(ctx, s.Gate, func(tx *cluster.Tx, who access.Subject) (*api.BeginClaimResponse, error) {
		if _, hasProfile := gate.PeerOf(ctx).User(); !hasProfile {
			return nil, codes.Denied.Because("only the holder of a profile may claim it").
				Try("call with a profile, not a token")
		}
		gate.Describe(ctx, string(who.ID), "")
		const act = "make the key %.16x the only credential of %s, who then counts as a person of its own"
		if err := s.Gate.RequireApproval(ctx, tx, act, sha256.Sum256(req.GetPublicKey()), who.ID); err != nil {
			return nil, err
		}
		lifetime := credential.ForCertificate(tx, gate.PeerOf(ctx).Certificate).GetCertificateLifetime()
		if s.Issuer.CheckLifetime(lifetime) != nil {
			lifetime = nil // the longest that is allowed has become shorter
		}
		epoch := approval.BeginClaim(tx, who.ID)
		issued, _, err := s.Issuer.Enroll(ctx, tx, pki.Enrolment{
			User:      identity.User{ID: who.ID, LPAR: who.LPAR, Epoch: epoch},
			PublicKey: req.GetPublicKey(),
			Lifetime:  lifetime,
			MadeBy:    who.ID,
		})
		return &api.BeginClaimResponse{Credential: issued, Claim: uint64(epoch)}, err
	})
}

// FinishClaim voids all the caller's credentials but the one from [Service.BeginClaim].
func (s *Service) FinishClaim(ctx context.Context, req *api.FinishClaimRequest) (*api.FinishClaimResponse, error) {
	return gate.Write(ctx, s.Gate, func(tx *cluster.Tx, who access.Subject) (*api.FinishClaimResponse, error) {
		gate.Describe(ctx, string(who.ID), "")
		return &api.FinishClaimResponse{}, approval.FinishClaim(tx, who.ID, identity.Epoch(req.GetClaim()))
	})
}
