package credentials

import (
	"context"
	"iter"
	"maps"
	"slices"

	"github.com/keyplex/keyplex/clients/internal/direct"
	"github.com/keyplex/keyplex/clients/internal/paging"
	"github.com/keyplex/keyplex/clients/keyplex"
	api "github.com/keyplex/keyplex/protocol/identityv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// Issuer is somebody who signs JWTs, such as a Kubernetes cluster or a CI service.
// Its keys are found by OpenID Connect discovery, unless Keys or KeySetURL is given.
type Issuer struct {
	// Name is its place in the path of a login, auth/NAME/login.
	Name string `json:"name"`
	// Issuer is what its tokens have in the claim iss.
	Issuer    string `json:"issuer"`
	KeySetURL string `json:"jwks_url,omitempty"`
	// Keys are fixed public keys: a JWK set, or PEM.
	Keys string `json:"keys,omitempty"`
	// Authorities are those of its web server, in PEM. With none, each node trusts its machine's.
	Authorities string `json:"authorities,omitempty"`
}

func issuerOf(i *api.Issuer) Issuer {
	return Issuer{
		Name: i.GetName(), Issuer: i.GetIssuer(),
		KeySetURL: i.GetKeySetUrl(), Keys: i.GetKeys(), Authorities: i.GetAuthorities(),
	}
}

// SetIssuer adds an issuer, or replaces one and keeps its roles. It takes an administrator, as do the calls below.
func SetIssuer(ctx context.Context, c *keyplex.Client, i Issuer) (Issuer, error) {
	reply, err := loginService(c).SetIssuer(ctx, &api.SetIssuerRequest{Issuer: &api.Issuer{
		Name: i.Name, Issuer: i.Issuer, KeySetUrl: i.KeySetURL, Keys: i.Keys, Authorities: i.Authorities,
	}})
	return issuerOf(reply.GetIssuer()), err
}

// DeleteIssuer deletes an issuer that has no roles.
func DeleteIssuer(ctx context.Context, c *keyplex.Client, name string) error {
	_, err := loginService(c).DeleteIssuer(ctx, &api.DeleteIssuerRequest{Name: name})
	return err
}

// Issuers yields every issuer.
func Issuers(ctx context.Context, c *keyplex.Client) iter.Seq2[Issuer, error] {
	return paging.All(issuerOf, func(token string) ([]*api.Issuer, string, error) {
		reply, err := loginService(c).ListIssuers(ctx, &api.ListIssuersRequest{PageToken: token})
		return reply.GetIssuers(), reply.GetNextPageToken(), err
	})
}

// Role says which of an issuer's JWTs log in, and as whom. It needs an audience,
// and a subject or a claim. In a subject or a claim's value, * stands for any text.
type Role struct {
	Issuer string   `json:"issuer"`
	Name   string   `json:"name"`
	User   names.ID `json:"user"`
	// A JWT must have one of the audiences, and one of the subjects if there are any.
	Audiences []string `json:"audiences"`
	Subjects  []string `json:"subjects,omitempty"`
	// A JWT must have each claim, with one of its values. A nested claim is named
	// by a JSON pointer, such as /kubernetes.io/namespace.
	Claims map[string][]string `json:"claims,omitempty"`
	// Terms are those of the tokens that it gives.
	Terms Terms `json:"terms"`
	// Void says that the user has been deleted, or its credentials replaced, so nobody can log in.
	Void bool `json:"void"`
}

func roleOf(r *api.Role) Role {
	role := Role{
		Issuer: r.GetIssuer(), Name: r.GetName(), User: names.ID(r.GetUser()), Void: r.GetVoid(),
		Audiences: r.GetAudiences(), Subjects: r.GetSubjects(), Claims: map[string][]string{},
		Terms: Terms{
			Lifetime:    r.GetTerms().GetLifetime().AsDuration(),
			MaxLifetime: r.GetTerms().GetMaxLifetime().AsDuration(),
			Periodic:    r.GetTerms().GetPeriodic(),
		},
	}
	for _, claim := range r.GetClaims() {
		role.Claims[claim.GetName()] = claim.GetValues()
	}
	return role
}

// SetRole adds a role or replaces one. A change ends the tokens that the role has given.
func SetRole(ctx context.Context, c *keyplex.Client, r Role) (Role, error) {
	role := &api.Role{
		Issuer: r.Issuer, Name: r.Name, User: string(r.User),
		Audiences: r.Audiences, Subjects: r.Subjects, Terms: r.Terms.wire(),
	}
	for _, name := range slices.Sorted(maps.Keys(r.Claims)) {
		role.Claims = append(role.Claims, &api.Claim{Name: name, Values: r.Claims[name]})
	}
	reply, err := loginService(c).SetRole(ctx, &api.SetRoleRequest{Role: role})
	return roleOf(reply.GetRole()), err
}

// DeleteRole deletes a role, and ends the tokens that it has given.
func DeleteRole(ctx context.Context, c *keyplex.Client, issuer, name string) error {
	_, err := loginService(c).DeleteRole(ctx, &api.DeleteRoleRequest{Issuer: issuer, Name: name})
	return err
}

// Roles yields the roles of an issuer, or with no issuer all of them.
func Roles(ctx context.Context, c *keyplex.Client, issuer string) iter.Seq2[Role, error] {
	return paging.All(roleOf, func(token string) ([]*api.Role, string, error) {
		reply, err := loginService(c).ListRoles(ctx, &api.ListRolesRequest{Issuer: issuer, PageToken: token})
		return reply.GetRoles(), reply.GetNextPageToken(), err
	})
}

func loginService(c *keyplex.Client) api.LoginServiceClient {
	return direct.Service(c, api.NewLoginServiceClient)
}
