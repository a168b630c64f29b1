package credentials

import (
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"fmt"
	"time"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/credential"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/pki"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/identity"
	api "github.com/keyplex/keyplex/protocol/identityv1"
	"github.com/keyplex/keyplex/protocol/names"
)

const defaultCodeLifetime = time.Hour

// CreateCode adds the user if need be, and lets the holder of a code's key enroll once as that user.
func (s *Service) CreateCode(ctx context.Context, req *api.CreateCodeRequest) (*api.CreateCodeResponse, error) {
	gate.Describe(ctx, "", "")
	return gate.Write(ctx, s.Gate, func(tx *cluster.Tx, who access.Subject) (*api.CreateCodeResponse, error) {
		if err := who.RequireSpecial("invite users"); err != nil {
			return nil, err
		}
		if len(req.GetPublicKey()) != ed25519.PublicKeySize {
			return nil, codes.Invalid.Because(
				"the code's public key is not the %d bytes of Ed25519", ed25519.PublicKeySize,
			)
		}
		validFor, err := parseLifetime(req.GetValidFor(), defaultCodeLifetime)
		if err != nil {
			return nil, err
		}
		if err := s.Issuer.CheckLifetime(req.GetCertificateLifetime()); err != nil {
			return nil, err
		}
		id, err := s.AddUser(tx, req.GetUser())
		if err != nil {
			return nil, err
		}
		hash := sha256.Sum256(req.GetPublicKey())
		c, err := draft(tx, who, id, credential.Code, hash[:], req.GetNote())
		if err != nil {
			return nil, err
		}
		if req.GetLpar() != "" {
			lpar, err := names.ParseLPAR(req.GetLpar())
			if err != nil {
				return nil, err
			}
			c.Lpar = string(lpar)
		}
		terms{lifetime: validFor}.apply(c)
		c.CertificateLifetime = req.GetCertificateLifetime()
		words := fmt.Sprintf("one machine on LPAR %s that enrolls within %v", c.GetLpar(), validFor)
		if err := s.grant(ctx, tx, who, c, words); err != nil {
			return nil, err
		}
		return &api.CreateCodeResponse{Credential: describe(ctx, tx, c), Endpoints: state.Endpoints(tx)}, nil
	})
}

// RedeemCode certifies one key for the holder of a code. It certifies that same key
// again until the code expires, so that a reply can be lost.
func (s *Service) RedeemCode(ctx context.Context, req *api.RedeemCodeRequest) (*api.RedeemCodeResponse, error) {
	peer := gate.PeerOf(ctx)
	if _, isUser := peer.User(); isUser || peer.Certificate == nil {
		return nil, codes.Denied.Because("only the holder of an enrolment code may make this call").
			Try("run: keyplex profile enroll CODEFILE --out PROFILE")
	}
	proof, err := s.find(ctx, func(r cluster.Reader) credential.Proof { return credential.OfCode(r, peer.Certificate) })
	if err != nil {
		return nil, err
	}
	gate.Authenticate(ctx, proof)
	return gate.Write(ctx, s.Gate, func(tx *cluster.Tx, who access.Subject) (*api.RedeemCodeResponse, error) {
		code := own(ctx, tx)
		user := identity.User{ID: who.ID, LPAR: who.LPAR, Epoch: identity.Epoch(code.GetEpoch())}
		id := string(credential.OfCertificate(user, req.GetPublicKey()))
		if used := code.GetRedeemedAs(); used != "" && used != id {
			return nil, codes.Unauthenticated.Because("the code has been used, to enroll certificate %s", used).
				Try("if that was not you, have an administrator run: keyplex credential revoke %s", used)
		}
		issued, c, err := s.Issuer.Enroll(ctx, tx, pki.Enrolment{
			User: user, PublicKey: req.GetPublicKey(), Lifetime: code.GetCertificateLifetime(),
			MadeBy: names.ID(code.GetMadeBy()), Note: code.GetNote(),
		})
		if err != nil {
			return nil, err
		}
		code.RedeemedAs = id
		credential.Put(tx, code)
		audit(ctx, c)
		return &api.RedeemCodeResponse{Credential: describe(ctx, tx, c), Issued: issued}, nil
	})
}
