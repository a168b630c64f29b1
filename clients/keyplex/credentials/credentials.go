// Package credentials has the SDK's calls for the certificates and tokens with which
// users prove who they are: making, listing and revoking them, enrolling a machine
// with a one-time code, and logging in with a JWT.
package credentials

import (
	"context"
	"crypto/sha256"
	"iter"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/keyplex/keyplex/clients/internal/direct"
	"github.com/keyplex/keyplex/clients/internal/paging"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/bearer"
	api "github.com/keyplex/keyplex/protocol/identityv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// ID names a credential. It is no secret.
type ID string

// Kind is what a credential is.
type Kind string

// The kinds.
const (
	// KindCertificate is the key in a profile, through all the renewals of its certificate.
	KindCertificate Kind = "certificate"
	// KindToken is a bearer token, for the transit listener.
	KindToken Kind = "token"
	// KindAppliance is an appliance's own certificate, for the KMIP listener.
	KindAppliance Kind = "appliance"
	// KindCode is an enrolment code that has not been used.
	KindCode Kind = "code"
)

// Credential describes one way to prove to be a user.
type Credential struct {
	ID   ID       `json:"id"`
	Kind Kind     `json:"kind"`
	User names.ID `json:"user"`
	Note string   `json:"note,omitempty"`
	// MadeBy is empty for a login, and for a certificate that no user enrolled or that was first seen in use.
	MadeBy names.ID `json:"made_by,omitempty"`
	// Role is ISSUER/ROLE, for a token that came of a login.
	Role    string    `json:"role,omitempty"`
	Created time.Time `json:"created"`
	Expires time.Time `json:"expires"`
	// LastUsed is right to within a minute. It is zero if the credential has not been used.
	LastUsed  time.Time `json:"last_used,omitzero"`
	Renewable bool      `json:"renewable"`
	// Limit is when renewals end. It is zero if they do not.
	Limit time.Time `json:"limit,omitzero"`
	// Expiring says that it is in the last quarter of its lifetime, and within 30 days of its end.
	Expiring bool `json:"expiring"`
	Expired  bool `json:"expired"`
	// Current marks the certificate of the client that asked.
	Current bool `json:"current"`
}

func credentialOf(c *api.Credential) Credential {
	return Credential{
		ID:        ID(c.GetId()),
		Kind:      Kind(strings.ToLower(strings.TrimPrefix(c.GetKind().String(), "KIND_"))),
		User:      names.ID(c.GetUser()),
		Note:      c.GetNote(),
		MadeBy:    names.ID(c.GetMadeBy()),
		Role:      c.GetRole(),
		Created:   timeOf(c.GetCreated()),
		Expires:   timeOf(c.GetExpires()),
		LastUsed:  timeOf(c.GetLastUsed()),
		Renewable: c.GetRenewable(),
		Limit:     timeOf(c.GetLimit()),
		Expiring:  c.GetExpiring(),
		Expired:   c.GetExpired(),
		Current:   c.GetCurrent(),
	}
}

// Terms says how long a token lives. With neither MaxLifetime nor Periodic, it cannot be renewed.
type Terms struct {
	// Lifetime may be left out: for 24 hours, or for a role's tokens an hour.
	Lifetime time.Duration `json:"lifetime_nanoseconds"`
	// MaxLifetime lets renewals keep it alive until it is this old.
	MaxLifetime time.Duration `json:"max_lifetime_nanoseconds,omitempty"`
	// Periodic lets renewals keep it alive without end, each for the Lifetime.
	Periodic bool `json:"periodic"`
}

func (t Terms) wire() *api.Terms {
	return &api.Terms{Lifetime: span(t.Lifetime), MaxLifetime: span(t.MaxLifetime), Periodic: t.Periodic}
}

// TokenOptions says what a new token is for.
type TokenOptions struct {
	Terms
	// Note is shown in listings.
	Note string
}

// CreateToken returns a new bearer token of a user. The token is drawn here, and the
// cluster gets only its hash. It takes an administrator to make one for another user.
func CreateToken(
	ctx context.Context, c *keyplex.Client, user names.ID, o TokenOptions,
) (bearer.Token, Credential, error) {
	token := bearer.New()
	hash := token.Hash()
	request := &api.CreateTokenRequest{User: string(user), Hash: hash[:], Terms: o.wire(), Note: o.Note}
	reply, err := service(c).CreateToken(ctx, request)
	if err != nil {
		return "", Credential{}, err
	}
	return token, credentialOf(reply.GetCredential()), nil
}

// Appliance is a certificate that the cluster did not issue.
type Appliance struct {
	// Fingerprint is the SHA-256 of the certificate, in DER.
	Fingerprint [sha256.Size]byte
	// Lifetime may be left out for a year. The certificate's own dates hold too.
	Lifetime time.Duration
	// Note is shown in listings.
	Note string
}

// Trust lets an appliance act as a user, on the KMIP listener alone. It takes an administrator.
func Trust(ctx context.Context, c *keyplex.Client, user names.ID, a Appliance) (Credential, error) {
	reply, err := service(c).EnrollAppliance(ctx, &api.EnrollApplianceRequest{
		User: string(user), Fingerprint: a.Fingerprint[:], Lifetime: span(a.Lifetime), Note: a.Note,
	})
	return credentialOf(reply.GetCredential()), err
}

// Filter chooses credentials. Its zero value chooses all that the caller may see.
type Filter struct {
	User names.ID
	// Expiring chooses those that are about to expire, soonest first, up to 1,000.
	Expiring bool
}

// List yields anybody's credentials to an administrator or auditor, and to others their own.
func List(ctx context.Context, c *keyplex.Client, f Filter) iter.Seq2[Credential, error] {
	return paging.All(credentialOf, func(token string) ([]*api.Credential, string, error) {
		request := &api.ListCredentialsRequest{User: string(f.User), Expiring: f.Expiring, PageToken: token}
		reply, err := service(c).ListCredentials(ctx, request)
		return reply.GetCredentials(), reply.GetNextPageToken(), err
	})
}

// Revoke ends one credential. Once it returns, no node starts anything on the strength of it.
func Revoke(ctx context.Context, c *keyplex.Client, id ID) (Credential, error) {
	reply, err := service(c).RevokeCredential(ctx, &api.RevokeCredentialRequest{Id: string(id)})
	return credentialOf(reply.GetCredential()), err
}

func service(c *keyplex.Client) api.CredentialServiceClient {
	return direct.Service(c, api.NewCredentialServiceClient)
}

// span leaves out a duration that is zero.
func span(d time.Duration) *durationpb.Duration {
	if d == 0 {
		return nil
	}
	return durationpb.New(d)
}

func timeOf(t *timestamppb.Timestamp) time.Time {
	if t == nil {
		return time.Time{}
	}
	return t.AsTime()
}
