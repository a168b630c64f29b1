package security

import (
	"cmp"
	"context"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/approval"
	"github.com/keyplex/keyplex/daemon/internal/credential"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/longname"
	"github.com/keyplex/keyplex/daemon/internal/pki"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/identity"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// The administrator that every cluster starts with.
const (
	administrator     names.ID   = "ADMIN"
	administratorLPAR names.LPAR = "SYS1"
)

// EnrollUser adds the user if need be, and certifies a key for it.
func (s *Service) EnrollUser(ctx context.Context, req *api.EnrollUserRequest) (*api.EnrollUserResponse, error) {
	return gate.Write(ctx, s.Gate, func(tx *cluster.Tx, who access.Subject) (*api.EnrollUserResponse, error) {
		if err := who.RequireSpecial("enroll users"); err != nil {
			return nil, err
		}
		id, err := longname.Bind(tx, req.GetId())
		if err != nil {
			return nil, err
		}
		lpar, err := names.ParseLPAR(cmp.Or(req.GetLpar(), string(who.LPAR)))
		if err != nil {
			return nil, err
		}
		if id == who.ID && req.GetReplace() {
			// A lost reply would leave the caller with no profile at all.
			return nil, codes.InUse.Because("%s may not replace its own profiles", id).Try("have another administrator do it")
		}
		user, err := provideUser(tx, id)
		if err != nil {
			return nil, err
		}
		user.Special = user.Special || req.GetSpecial()
		if req.GetReplace() {
			user.Epoch = uint64(identity.NewEpoch())
		}
		state.Users.PutIfChanged(tx, id, user)

		if id != who.ID {
			approval.AddHolder(tx, id, who.ID)
			if err := s.Gate.RequireApproval(ctx, tx, "get a profile of user %s", longname.Of(tx, id)); err != nil {
				return nil, err
			}
		}
		issued, _, err := s.Issuer.Enroll(ctx, tx, pki.Enrolment{
			User:      identity.User{ID: id, LPAR: lpar, Epoch: identity.Epoch(user.GetEpoch())},
			PublicKey: req.GetPublicKey(), Lifetime: req.GetLifetime(), MadeBy: who.ID,
		})
		return &api.EnrollUserResponse{User: describeUser(tx, id, user), Credential: issued}, err
	})
}

// RenewCertificate certifies the caller's key afresh.
func (s *Service) RenewCertificate(ctx context.Context, req *api.RenewCertificateRequest) (*api.RenewCertificateResponse, error) {
	return gate.Write(ctx, s.Gate, func(tx *cluster.Tx, who access.Subject) (*api.RenewCertificateResponse, error) {
		gate.Describe(ctx, string(who.ID), "")
		present := gate.PeerOf(ctx).Certificate
		issued, renewed, err := s.Issuer.Renew(ctx, tx, present)
		if err != nil {
			return nil, err
		}
		switch {
		case !req.GetUnsaved():
			renewed.SavedExpires = nil
		case renewed.GetSavedExpires() == nil:
			renewed.SavedExpires = timestamppb.New(present.NotAfter)
		}
		credential.Put(tx, renewed)
		return &api.RenewCertificateResponse{Credential: issued}, nil
	})
}

// EnrollAdministrator makes sure that ADMIN can administer, and certifies a key
// for it. The caller has proved that it holds a node's token.
func EnrollAdministrator(ctx context.Context, tx *cluster.Tx, issuer pki.Issuer, publicKey []byte) (*api.Credential, error) {
	user, err := provideUser(tx, administrator)
	if err != nil {
		return nil, err
	}
	if user.GetRevoked() {
		user.Epoch = uint64(identity.NewEpoch()) // what was revoked stays so
	}
	user.Special, user.Revoked = true, false
	state.Users.Put(tx, administrator, user)
	issued, _, err := issuer.Enroll(ctx, tx, pki.Enrolment{
		User:      identity.User{ID: administrator, LPAR: administratorLPAR, Epoch: identity.Epoch(user.GetEpoch())},
		PublicKey: publicKey,
	})
	return issued, err
}

// AddIfMissing returns the ID of the user who has a name, and adds that user if need be.
// The caller has checked the authority for it.
func AddIfMissing(tx *cluster.Tx, name string) (names.ID, error) {
	id, err := longname.Bind(tx, name)
	if err != nil {
		return "", err
	}
	user, err := provideUser(tx, id)
	if err != nil {
		return "", err
	}
	state.Users.PutIfChanged(tx, id, user)
	return id, nil
}

// provideUser returns a user's record, or a new one for the caller to store.
func provideUser(tx *cluster.Tx, id names.ID) (*record.User, error) {
	if user := state.Users.Get(tx, id); user != nil {
		return user, nil
	}
	if state.Groups.Has(tx, id) {
		return nil, codes.Exists.Because("%s is a group, not a user", id).Try("choose another name for the user")
	}
	giveOwnDataSets(tx, id)
	return &record.User{Epoch: uint64(identity.NewEpoch()), Created: timestamppb.Now()}, nil
}

// giveOwnDataSets lets a new user have the data sets whose names start with
// its own, unless some exist already, or a profile has a say over them.
func giveOwnDataSets(tx *cluster.Tx, id names.ID) {
	name, err := names.ParseProfile(names.ClassDataSet, string(id)+".**")
	if err != nil || hasDataSets(tx, id) {
		return
	}
	for range profilesUnder(tx, id) {
		return
	}
	profile := access.Draft(tx, names.ClassDataSet, name, id)
	profile.Automatic = true
	access.SetPermit(profile, id, access.Alter)
	access.Store(tx, names.ClassDataSet, profile)
}

func hasDataSets(r cluster.Reader, id names.ID) bool {
	name, below := names.DataSet(id), string(id)+"."
	return state.Catalog.Has(r, name) || state.Catalog.HasUnder(r, names.DataSet(below)) ||
		state.Tapes.HasUnder(r, state.OfTapes(name)) || state.Tapes.HasUnder(r, state.TapeKey(below)) ||
		state.Copies.HasUnder(r, state.OfCopies(name)) || state.Copies.HasUnder(r, state.CopyKey(below))
}
