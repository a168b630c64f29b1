package credentials

import (
	"context"
	"crypto/sha256"
	"fmt"
	"time"
	"unicode/utf8"

	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/approval"
	"github.com/keyplex/keyplex/daemon/internal/credential"
	"github.com/keyplex/keyplex/daemon/internal/format"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/longname"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/identityv1"
	"github.com/keyplex/keyplex/protocol/names"
)

const (
	day = 24 * time.Hour

	defaultTokenLifetime     = day
	defaultApplianceLifetime = 365 * day
	// longestLifetime is long enough for an appliance's own certificate.
	longestLifetime = 36500 * day
	maxNoteLength   = 200
)

// CreateToken makes a token valid for the caller, or if that is an administrator for anybody.
// One that callers make for themselves ends when the certificate that made it is revoked.
func (s *Service) CreateToken(ctx context.Context, req *api.CreateTokenRequest) (*api.CreateTokenResponse, error) {
	gate.Describe(ctx, "", "")
	return gate.Write(ctx, s.Gate, func(tx *cluster.Tx, who access.Subject) (*api.CreateTokenResponse, error) {
		id, err := longname.Resolve(tx, req.GetUser())
		if err != nil {
			return nil, err
		}
		gate.Describe(ctx, string(id), "")
		if id != who.ID {
			if err := who.RequireSpecial("make credentials for others"); err != nil {
				return nil, err
			}
		}
		terms, err := parseTerms(req.GetTerms(), defaultTokenLifetime)
		if err != nil {
			return nil, err
		}
		c, err := draft(tx, who, id, credential.Token, req.GetHash(), req.GetNote())
		if err != nil {
			return nil, err
		}
		terms.apply(c)
		if id == who.ID {
			own := gate.UseOf(ctx)
			if own.Certificate == nil {
				return nil, codes.Denied.Because("a token cannot make tokens").Try("use a profile")
			}
			c.Parent = string(own.ID)
		}
		if err := s.grant(ctx, tx, who, c, "a token "+terms.String()); err != nil {
			return nil, err
		}
		return &api.CreateTokenResponse{Credential: describe(ctx, tx, c)}, nil
	})
}

// EnrollAppliance makes a certificate that the cluster did not issue a user's.
func (s *Service) EnrollAppliance(
	ctx context.Context, req *api.EnrollApplianceRequest,
) (*api.EnrollApplianceResponse, error) {
	gate.Describe(ctx, "", "")
	return gate.Write(ctx, s.Gate, func(tx *cluster.Tx, who access.Subject) (*api.EnrollApplianceResponse, error) {
		// Even for oneself, or anybody could catch the keys of another's appliance.
		if err := who.RequireSpecial("enroll appliances"); err != nil {
			return nil, err
		}
		id, err := longname.Resolve(tx, req.GetUser())
		if err != nil {
			return nil, err
		}
		gate.Describe(ctx, string(id), "")
		lifetime, err := parseLifetime(req.GetLifetime(), defaultApplianceLifetime)
		if err != nil {
			return nil, err
		}
		c, err := draft(tx, who, id, credential.Appliance, req.GetFingerprint(), req.GetNote())
		if err != nil {
			return nil, err
		}
		terms{lifetime: lifetime}.apply(c)
		if earlier := credential.Get(tx, credential.IDOf(c)); earlier.GetUser() == c.GetUser() {
			credential.Revoke(tx, earlier) // enrolling it again is how its time is extended
		}
		// Its lifetime is left out: that may be counted to the certificate's end, and differ on a repeat.
		appliance := fmt.Sprintf("the appliance with the fingerprint %x", c.GetHash())
		if err := s.grant(ctx, tx, who, c, appliance); err != nil {
			return nil, err
		}
		return &api.EnrollApplianceResponse{Credential: describe(ctx, tx, c)}, nil
	})
}

// draft returns a credential that who makes for a user. It has no expiry yet.
func draft(
	r cluster.Reader, who access.Subject, id names.ID, kind credential.Kind, hash []byte, note string,
) (*record.Credential, error) {
	user := state.Users.Get(r, id)
	switch {
	case user == nil:
		return nil, errNoUser(id)
	case user.GetRevoked():
		return nil, codes.NotReady.Because("user %s is revoked", id).
			Try("first run: keyplex user resume %s", names.Quote(id))
	case len(hash) != sha256.Size:
		return nil, codes.Invalid.Because("the hash has %d bytes, and a SHA-256 has %d", len(hash), sha256.Size)
	case utf8.RuneCountInString(note) > maxNoteLength:
		return nil, codes.Invalid.Because("the note has over %d characters", maxNoteLength).Try("shorten it")
	}
	return &record.Credential{
		Kind: kind, Hash: hash, Note: note, Created: timestamppb.Now(),
		User: string(id), Epoch: user.GetEpoch(), Lpar: string(who.LPAR), MadeBy: string(who.ID),
	}, nil
}

// grant stores a credential that who has made. The words say what it is, for an approver.
func (s *Service) grant(
	ctx context.Context, tx *cluster.Tx, who access.Subject, c *record.Credential, words string,
) error {
	if err := s.guard(ctx, tx, who, names.ID(c.GetUser()), words); err != nil {
		return err
	}
	if err := credential.Add(tx, c); err != nil {
		return err
	}
	// The request's own description must be the same when it is repeated, so this record takes its place.
	gate.Routine(ctx)
	s.Gate.AppendAlso(ctx, tx, gate.Event(ctx, c.GetUser(), auditDetail(c)+": "+words))
	return nil
}

// guard has the checks for whatever gives a new way to act as a user: every node must
// know of such ways, and one to act as somebody else may need approval.
func (s *Service) guard(ctx context.Context, tx *cluster.Tx, who access.Subject, user names.ID, words string) error {
	name := longname.Of(tx, user)
	gate.Describe(ctx, name, words)
	if err := format.Require(tx, format.Second, "a new kind of credential"); err != nil {
		return err
	}
	if user == who.ID {
		return nil
	}
	approval.AddHolder(tx, user, who.ID)
	return s.Gate.RequireApproval(ctx, tx, "let %s act as user %s", words, name)
}

// terms says how long a credential lives.
type terms struct {
	lifetime  time.Duration
	renewable bool
	// maxLifetime is zero if renewals have no end.
	maxLifetime time.Duration
}

func (t terms) String() string {
	switch {
	case !t.renewable:
		return fmt.Sprintf("valid for %v", t.lifetime)
	case t.maxLifetime == 0:
		return fmt.Sprintf("with a period of %v", t.lifetime)
	}
	return fmt.Sprintf("valid for %v and renewable to %v", t.lifetime, t.maxLifetime)
}

func parseTerms(given *api.Terms, usual time.Duration) (terms, error) {
	most, err := parseLifetime(given.GetMaxLifetime(), 0)
	if err != nil {
		return terms{}, err
	}
	if most > 0 {
		usual = min(usual, most)
	}
	lifetime, err := parseLifetime(given.GetLifetime(), usual)
	switch {
	case err != nil:
		return terms{}, err
	case most > 0 && given.GetPeriodic():
		return terms{}, codes.Invalid.Because("a periodic token has no maximum lifetime").Try("give one or the other")
	case most > 0 && most < lifetime:
		return terms{}, codes.Invalid.Because("the maximum lifetime, %v, is less than the lifetime, %v", most, lifetime).
			Try("make it longer, or leave it out")
	}
	return terms{lifetime: lifetime, renewable: most > 0 || given.GetPeriodic(), maxLifetime: most}, nil
}

// parseLifetime returns the lifetime that is given, or else the usual one.
func parseLifetime(given *durationpb.Duration, usual time.Duration) (time.Duration, error) {
	if given == nil {
		return usual, nil
	}
	lifetime := given.AsDuration()
	if lifetime < time.Second || lifetime > longestLifetime {
		return 0, codes.Invalid.Because("a lifetime of %v is out of range", lifetime).
			Try("give one from a second to a hundred years")
	}
	return lifetime, nil
}

// apply dates a new credential's end from its making.
func (t terms) apply(c *record.Credential) {
	made := c.GetCreated().AsTime()
	c.Lifetime = durationpb.New(t.lifetime)
	c.Expires = timestamppb.New(made.Add(t.lifetime))
	c.Renewable = t.renewable
	if t.maxLifetime > 0 {
		c.Limit = timestamppb.New(made.Add(t.maxLifetime))
	}
}
