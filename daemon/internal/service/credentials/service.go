// Package credentials serves the certificates, tokens and codes with which users
// prove who they are, and the logins that give tokens.
package credentials

import (
	"context"
	"fmt"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/credential"
	"github.com/keyplex/keyplex/daemon/internal/format"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/jwt"
	"github.com/keyplex/keyplex/daemon/internal/longname"
	"github.com/keyplex/keyplex/daemon/internal/pki"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/identityv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// Service implements [api.CredentialServiceHandler] and [api.LoginServiceHandler]. It also
// has the calls of the fronts that take other credentials than the cluster's certificates.
type Service struct {
	Gate   *gate.Gate
	Issuer pki.Issuer
	// AddUser returns the ID of the user who has a name, and adds that user if need be.
	AddUser  func(tx *cluster.Tx, name string) (names.ID, error)
	Verifier jwt.Verifier
}

// mostExpiring bounds the list of what is about to expire, which has one page.
const mostExpiring = 1000

// ListCredentials returns one page. It has every use that this node has seen.
func (s *Service) ListCredentials(
	ctx context.Context, req *api.ListCredentialsRequest,
) (*api.ListCredentialsResponse, error) {
	gate.Describe(ctx, "", "")
	view, who, err := s.Gate.Read(ctx)
	if err != nil {
		return nil, err
	}
	user, err := whoseToList(view, who, req.GetUser())
	if err != nil {
		return nil, err
	}
	// A node that cannot commit, as when its disk is full, still lists what is stored.
	if s.Gate.Uses.Commit(ctx, s.Gate.Node) == nil {
		view = s.Gate.Node.Local()
	}

	var (
		found []*record.Credential
		reply api.ListCredentialsResponse
	)
	if req.GetExpiring() {
		found = expiring(view, user)
	} else {
		found, reply.NextPageToken = credential.Page(view, user, req.GetPageToken())
	}
	for _, c := range found {
		reply.Credentials = append(reply.Credentials, describe(ctx, view, c))
	}
	return &reply, nil
}

// whoseToList returns the user whose credentials are asked for, or nothing for everybody's.
func whoseToList(r cluster.Reader, who access.Subject, name string) (names.ID, error) {
	seesAll := who.Special || who.Auditor
	switch {
	case name == "" && seesAll:
		return "", nil
	case name == "":
		return who.ID, nil
	}
	id, err := longname.Resolve(r, name)
	switch {
	case err != nil:
		return "", err
	case id != who.ID && !seesAll:
		return "", who.RequireSpecial("list the credentials of others")
	case !state.Users.Has(r, id):
		return "", errNoUser(id)
	}
	return id, nil
}

func expiring(r cluster.Reader, user names.ID) (found []*record.Credential) {
	for c := range credential.Expiring(r, time.Now()) {
		if user == "" || c.GetUser() == string(user) {
			found = append(found, c)
		}
		if len(found) == mostExpiring {
			break
		}
	}
	return found
}

// RevokeCredential ends a credential of the caller's, or for an administrator anybody's.
func (s *Service) RevokeCredential(
	ctx context.Context, req *api.RevokeCredentialRequest,
) (*api.RevokeCredentialResponse, error) {
	gate.Describe(ctx, "", "") // the request may hold a token in place of its ID
	return gate.Write(ctx, s.Gate, func(tx *cluster.Tx, who access.Subject) (*api.RevokeCredentialResponse, error) {
		id, err := credential.ParseID(req.GetId())
		if err != nil {
			return nil, err
		}
		c := credential.Get(tx, id)
		if c.GetUser() != string(who.ID) {
			if err := who.RequireSpecial("revoke a credential that is not its own"); err != nil {
				return nil, err
			}
		}
		if c == nil {
			return nil, codes.NotFound.Because("there is no credential %s", id).Try("see keyplex credential list")
		}
		reply := &api.RevokeCredentialResponse{Credential: describe(ctx, tx, c)}
		return reply, revoke(ctx, tx, who, c)
	})
}

func revoke(ctx context.Context, tx *cluster.Tx, who access.Subject, c *record.Credential) error {
	audit(ctx, c)
	if c.GetKind() == credential.Certificate && who.Special && credential.IDOf(c) == gate.UseOf(ctx).ID {
		return codes.InUse.Because("%s may not revoke the certificate with which it administers", who.ID).
			Try("use another profile, or have another administrator do it")
	}
	if err := format.Require(tx, format.Second, "revoking one credential"); err != nil {
		return err
	}
	credential.Revoke(tx, c)
	return nil
}

// audit says in the request's record which credential it is about.
func audit(ctx context.Context, c *record.Credential) {
	gate.Describe(ctx, c.GetUser(), auditDetail(c))
}

func auditDetail(c *record.Credential) string {
	detail := fmt.Sprintf("%s=%s expires=%s",
		credential.KindName(c.GetKind()), credential.IDOf(c), c.GetExpires().AsTime().Format(time.RFC3339))
	if c.GetRole() != "" {
		detail += " role=" + c.GetRole()
	}
	if c.GetNote() != "" {
		detail += fmt.Sprintf(" note=%q", c.GetNote())
	}
	return detail
}

var wireKinds = map[credential.Kind]api.Kind{
	credential.Certificate: api.Kind_KIND_CERTIFICATE,
	credential.Token:       api.Kind_KIND_TOKEN,
	credential.Appliance:   api.Kind_KIND_APPLIANCE,
	credential.Code:        api.Kind_KIND_CODE,
}

func describe(ctx context.Context, r cluster.Reader, c *record.Credential) *api.Credential {
	id, now, ends := credential.IDOf(c), time.Now(), credential.Ends(c)
	described := &api.Credential{
		Id:        string(id),
		Kind:      wireKinds[c.GetKind()],
		User:      longname.Of(r, c.GetUser()),
		Note:      c.GetNote(),
		MadeBy:    longname.Of(r, c.GetMadeBy()),
		Role:      c.GetRole(),
		Created:   c.GetCreated(),
		Expires:   timestamppb.New(ends),
		Lifetime:  c.GetLifetime(),
		Renewable: c.GetRenewable(),
		Limit:     c.GetLimit(),
		Expiring:  credential.IsExpiring(c, now),
		Expired:   !now.Before(ends),
		Current:   id == gate.UseOf(ctx).ID,
	}
	if last := credential.LastUse(r, id); !last.IsZero() {
		described.LastUsed = timestamppb.New(last)
	}
	return described
}

func errNoUser(id names.ID) error {
	return codes.NotFound.Because("there is no user %s", id).
		Try("see keyplex user list, or run: keyplex user add %s", names.Quote(id))
}
