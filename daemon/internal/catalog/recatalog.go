package catalog

import (
	"context"
	"slices"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/encrypta"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/layout"
	"github.com/keyplex/keyplex/protocol/names"
)

// Anyone can read a cell from a volume and claim it under a name of their own,
// so bringing one into the catalog has an authority of its own.
var recatalogAuthority = access.Resource{Class: names.ClassFacility, Name: "KEYPLEX.RECATALOG"}

// Recatalog makes a file that the catalog does not know the data set's current
// generation. The file of the one it replaces is left alone.
func (s *Service) Recatalog(ctx context.Context, req *api.RecatalogRequest) (*api.RecatalogResponse, error) {
	return gate.Write(ctx, s.gate, func(tx *cluster.Tx, who access.Subject) (*api.RecatalogResponse, error) {
		if err := access.Decide(tx, who, recatalogAuthority).Require(access.Read, codes.Denied); err != nil {
			return nil, err
		}
		claim := req.GetDataSet()
		name, err := authorize(tx, who, claim.GetName(), access.Alter)
		if err != nil {
			return nil, err
		}
		volume, err := names.ParseVolume(claim.GetLocation().GetVolume())
		if err != nil {
			return nil, err
		}
		shape, err := layout.FromWire(claim.GetLayout()).Resolve(layout.Storage{Type: layout.Large, Encrypted: true})
		if err != nil {
			return nil, err
		}
		cell, err := encrypta.Parse(claim.GetEncrypta())
		if err != nil {
			return nil, err
		}
		if holder := state.ByICV.Get(tx, state.OfICV(cell.ICV)); holder != nil && holder.GetName() != string(name) {
			return nil, codes.Exists.Because("the file's cell is that of data set %s", holder.GetName())
		}
		found := &api.DataSet{
			Name:     string(name),
			Location: &api.Location{Volume: string(volume), Generation: claim.GetLocation().GetGeneration()},
			Layout:   shape.Wire(),
			Encrypta: cell.Bytes(),
			Blocks:   claim.GetBlocks(),
			Bytes:    claim.GetBytes(),
			Writer:   string(who.ID),
			Lpar:     string(who.LPAR),
			Written:  timestamppb.Now(),
		}
		if _, err := s.verifiedKey(ctx, tx, who, found); err != nil {
			return nil, err
		}

		e := edit(tx, name)
		e.retire(e.setPending(nil))
		e.setCurrent(found)
		e.Obsolete = slices.DeleteFunc(e.Obsolete, func(l *api.Location) bool { return proto.Equal(l, found.GetLocation()) })
		e.store()
		return &api.RecatalogResponse{DataSet: found}, nil
	})
}
