package appkeys

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/format"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/keystore"
	"github.com/keyplex/keyplex/daemon/internal/longname"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/protocol/appkey"
	"github.com/keyplex/keyplex/protocol/appv1"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/names"
)

// A change is a grant or a revocation that has been checked.
type change struct {
	keystore.Holding
	// key is the one that has the scope for its name, if there is one.
	key *keystore.Key
}

// A rightsRequest is a grant or a revocation.
type rightsRequest interface {
	GetScope() string
	GetHolder() string
	GetRights() []string
}

// parseChange admits only administrators, so that no lesser authority undoes what one has decided.
func parseChange(r cluster.Reader, who access.Subject, req rightsRequest) (c change, err error) {
	if err := who.RequireSpecial("change the rights to keys"); err != nil {
		return c, err
	}
	if c.Scope, err = appkey.ParseScope(req.GetScope()); err != nil {
		return c, err
	}
	if c.Rights, err = appkey.ParseRights(req.GetRights()); err != nil {
		return c, err
	}
	if c.Holder, err = findHolder(r, req.GetHolder()); err != nil {
		return c, err
	}
	if _, isPrefix := c.Scope.Prefix(); isPrefix {
		return c, nil
	}
	c.key, err = keystore.FindAppKey(r, who, req.GetScope(), keystore.Show)
	switch {
	case err == nil:
		c.Scope = appkey.Scope(c.key.Name()) // it may have been called by its label
	case !errors.Is(err, codes.NotFound):
		return c, codes.Unsuitable.Because("%s is not an application's key of a kind that has rights", c.Scope).
			Try("give access to it with: keyplex access grant ID CSFKEYS LABEL")
	case keystore.LooksLikeNamedLabel(req.GetScope()):
		return c, codes.NotFound.Because("no key that is in use has the label %s", c.Scope).
			Try("give the key's name, which also reaches a deleted key; see keyplex key list --all")
	}
	return c, nil
}

func findHolder(r cluster.Reader, text string) (names.ID, error) {
	id, err := longname.Resolve(r, text)
	if err == nil && !state.Users.Has(r, id) && !state.Groups.Has(r, id) {
		err = codes.NotFound.Because("there is no user or group %s", id).
			Try("see keyplex user list, and keyplex group list")
	}
	return id, err
}

func describeHolding(r cluster.Reader, h keystore.Holding) *appv1.Holding {
	return &appv1.Holding{Scope: string(h.Scope), Holder: longname.Of(r, h.Holder), Rights: h.Rights.Words()}
}

// outcome returns what the holder has in the scope after the change.
func (c change) outcome(r cluster.Reader) *appv1.Holding {
	c.Rights = keystore.RightsIn(r, c.Scope, c.Holder)
	return describeHolding(r, c.Holding)
}

// GrantRights adds to what a user or a group may do with the keys of a scope.
func (s *Service) GrantRights(ctx context.Context, req *appv1.GrantRightsRequest) (*appv1.GrantRightsResponse, error) {
	return gate.Write(ctx, s.Gate, func(tx *cluster.Tx, who access.Subject) (*appv1.GrantRightsResponse, error) {
		c, err := parseChange(tx, who, req)
		if err != nil {
			return nil, err
		}
		if c.Rights == 0 {
			return nil, codes.Invalid.Because("no right is named").Try("choose among %s", appkey.AllRights)
		}
		if err := format.Require(tx, format.Second, "a right to a key"); err != nil {
			return nil, err
		}
		holder := longname.Of(tx, c.Holder)
		keystore.AddRights(tx, c.Scope, c.Holder, c.Rights)
		gate.Describe(ctx, string(c.Scope), fmt.Sprintf("holder=%s rights=%s", holder, c.Rights))
		return &appv1.GrantRightsResponse{Holding: c.outcome(tx), Notes: c.shortfalls(tx, who)}, nil
	})
}

// shortfalls says what a grant does not do.
func (c change) shortfalls(r cluster.Reader, who access.Subject) (notes []string) {
	if _, isPrefix := c.Scope.Prefix(); isPrefix {
		return nil
	}
	if c.key == nil {
		return []string{
			fmt.Sprintf("No key has the name %s yet. The one that gets it will have these rights.", c.Scope),
		}
	}
	key := c.key.DescribeApp(r, who)
	usages, _ := appkey.ParseRights(key.GetUsages()) // they are the keystore's own words
	if idle := c.Rights &^ (usages | appkey.Export | appkey.Manage); idle != 0 {
		notes = append(notes, fmt.Sprintf("Key %s cannot %s: it can only %s.", c.Scope, idle, usages))
	}
	if c.Rights.Has(appkey.Export) && !key.GetExportable() {
		notes = append(notes, fmt.Sprintf("Key %s was not made exportable, so nobody can export it.", c.Scope))
	}
	return notes
}

// RevokeRights takes from what a user or a group may do with the keys of a scope.
func (s *Service) RevokeRights(
	ctx context.Context, req *appv1.RevokeRightsRequest,
) (*appv1.RevokeRightsResponse, error) {
	return gate.Write(ctx, s.Gate, func(tx *cluster.Tx, who access.Subject) (*appv1.RevokeRightsResponse, error) {
		c, err := parseChange(tx, who, req)
		if err != nil {
			return nil, err
		}
		c.Rights = cmp.Or(c.Rights, appkey.AllRights)
		for _, h := range slices.Collect(keystore.HeldBy(tx, c.Holder)) {
			if h.Scope == c.Scope || req.GetEverywhere() && c.Scope.Covers(h.Scope) {
				keystore.RemoveRights(tx, h.Scope, c.Holder, c.Rights)
			}
		}
		keystore.RevokeFromDeleted(tx, c.Holding, req.GetEverywhere())
		detail := fmt.Sprintf(
			"holder=%s rights=%s everywhere=%t", longname.Of(tx, c.Holder), c.Rights, req.GetEverywhere(),
		)
		gate.Describe(ctx, string(c.Scope), detail)
		return &appv1.RevokeRightsResponse{Holding: c.outcome(tx), Notes: c.survivals(tx)}, nil
	})
}

// maxNotes bounds what a revocation lists.
const maxNotes = 20

// survivals says how the holder still has revoked rights to some key of the scope.
func (c change) survivals(r cluster.Reader) (notes []string) {
	holder, user := longname.Of(r, c.Holder), state.Users.Get(r, c.Holder)
	sources := []names.ID{c.Holder}
	for _, group := range user.GetGroups() {
		sources = append(sources, names.ID(group))
	}
	for _, source := range sources {
		for h := range keystore.HeldBy(r, source) {
			kept, isNarrower := h.Rights&c.Rights, c.Scope.Covers(h.Scope)
			note := fmt.Sprintf("%s still has %s to %s", holder, kept, h.Scope)
			switch {
			case kept == 0 || !isNarrower && !h.Scope.Covers(c.Scope):
			case len(notes) == maxNotes:
				return append(notes, "There are more: see keyplex key rights.")
			case source != c.Holder:
				notes = append(notes, note+", through the group "+longname.Of(r, source)+".")
			case isNarrower:
				notes = append(notes, note+", which is narrower; --everywhere takes that too.")
			default:
				notes = append(notes, note+", which is wider and has to be revoked by itself.")
			}
		}
	}
	who := access.SubjectOf(c.Holder, "", cmp.Or(user, new(record.User)))
	for _, profile := range keystore.ProfilesGiving(r, who, c.Scope, maxNotes) {
		notes = append(
			notes,
			fmt.Sprintf("%s still has access by the CSFKEYS profile %s: see keyplex access revoke.", holder, profile),
		)
	}
	return notes
}

// ListRights lists anybody's holdings to administrators and auditors, and to others their own.
func (s *Service) ListRights(ctx context.Context, req *appv1.ListRightsRequest) (*appv1.ListRightsResponse, error) {
	view, who, err := s.Gate.Read(ctx)
	if err != nil {
		return nil, err
	}
	holder, err := holderToList(view, who, req.GetHolder())
	if err != nil {
		return nil, err
	}
	var reply appv1.ListRightsResponse
	add := func(h keystore.Holding) { reply.Holdings = append(reply.Holdings, describeHolding(view, h)) }
	if req.GetName() == "" {
		reply.NextPageToken = keystore.PageHoldings(view, holder, req.GetPageToken(), add)
		return &reply, nil
	}
	name, err := appkey.ParseName(req.GetName())
	if err != nil {
		return nil, err
	}
	for h := range keystore.Reaching(view, name) {
		if holder == "" || h.Holder == holder {
			add(h)
		}
	}
	return &reply, nil
}

// holderToList is empty for everybody.
func holderToList(r cluster.Reader, who access.Subject, asked string) (names.ID, error) {
	seesAll := who.Special || who.Auditor
	switch {
	case asked == "" && seesAll:
		return "", nil
	case asked == "":
		return who.ID, nil
	}
	id, err := longname.Resolve(r, asked)
	if err == nil && !seesAll && id != who.ID && !slices.Contains(who.Groups, string(id)) {
		err = who.RequireSpecial("list the rights of others")
	}
	return id, err
}
