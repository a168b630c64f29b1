package credentials

import (
	"context"
	"fmt"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/credential"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/protocol/bearer"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/identityv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// Login exchanges a JWT for a bearer token of the role's user. The request needs no
// credential, and must have no ID: a reply that is lost costs only another login.
func (s *Service) Login(ctx context.Context, issuerName, roleName, jwt string) (bearer.Token, *api.Credential, error) {
	gate.Describe(ctx, "", "")
	view, err := s.Gate.Node.Read(ctx)
	if err != nil {
		return "", nil, err
	}
	role, err := findRole(view, issuerName, roleName)
	if err != nil {
		return "", nil, err
	}
	admitted := login{
		issuerName: issuerName, issuer: state.JWTIssuers.Get(view, issuerName),
		roleKey: state.OfRole(issuerName, roleName), role: role,
	}
	gate.Describe(ctx, string(admitted.roleKey), "")
	claims, err := s.Verifier.Verify(ctx, issuerName, admitted.issuer, strings.TrimSpace(jwt), time.Now())
	if err != nil {
		return "", nil, err
	}
	if err := claims.AdmittedBy(roleName, role); err != nil {
		return "", nil, err
	}

	gate.Authenticate(ctx, admitted)
	token := bearer.New()
	hash := token.Hash()
	made, err := gate.Write(ctx, s.Gate, func(tx *cluster.Tx, _ access.Subject) (*api.Credential, error) {
		c := &record.Credential{
			Kind: credential.Token, Hash: hash[:], Created: timestamppb.Now(),
			User: role.GetUser(), Epoch: role.GetEpoch(), Lpar: role.GetLpar(),
			Parent: role.GetId(), Role: string(admitted.roleKey),
			Note: fmt.Sprintf("%.*s", maxNoteLength, claims.Subject()),
		}
		termsOf(role).apply(c)
		audit(ctx, c)
		return describe(ctx, tx, c), credential.Add(tx, c)
	})
	if err != nil {
		return "", nil, err
	}
	return token, made, nil
}

// A login is the [gate.Credential] of a JWT that a role has admitted. It holds while
// the issuer and the role are those against which the JWT was checked.
type login struct {
	issuerName string
	issuer     *record.JwtIssuer
	roleKey    state.RoleKey
	role       *record.JwtRole
}

func (l login) Claims() (names.ID, names.LPAR) {
	return names.ID(l.role.GetUser()), names.LPAR(l.role.GetLpar())
}

func (l login) Subject(r cluster.Reader) (access.Subject, error) {
	id, lpar := l.Claims()
	user := state.Users.Get(r, id)
	switch {
	case !proto.Equal(state.JWTIssuers.Get(r, l.issuerName), l.issuer),
		!proto.Equal(state.JWTRoles.Get(r, l.roleKey), l.role):
		return access.Subject{}, codes.Unavailable.Because("role %s was changed during the login", l.roleKey).
			Try("log in again")
	case isVoid(r, l.role):
		return access.Subject{}, codes.Unauthenticated.Because(
			"role %s is void: its user has been deleted, or has had its credentials replaced", l.roleKey).
			Try("an administrator can set it again, with keyplex jwt role set")
	case user.GetRevoked():
		return access.Subject{}, credential.ErrUserRevoked(id)
	}
	return access.SubjectOf(id, lpar, user), nil
}
