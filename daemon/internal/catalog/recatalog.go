package catalog

import (
	"cmp"
	"context"
	"encoding/binary"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/allocation"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/keys"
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
	return contend(ctx, s.gate, maxWait, func(tx *cluster.Tx, who access.Subject, c *contest) (*api.RecatalogResponse, error) {
		if err := access.Decide(tx, who, recatalogAuthority).Require(access.Read, codes.Denied); err != nil {
			return nil, err
		}
		name, err := authorize(tx, who, req.GetDataSet().GetName(), access.Alter)
		if err != nil {
			return nil, err
		}
		found, err := parseClaim(name, req.GetDataSet())
		if err != nil {
			return nil, err
		}
		if err := claimCell(tx, name, found); err != nil {
			return nil, err
		}
		if err := c.vacate(tx, name); err != nil {
			return nil, err
		}
		key, err := s.verifiedKey(ctx, tx, who, found, keys.Decrypt)
		if err != nil {
			return nil, err
		}
		sign(found, who)
		gate.Describe(ctx, string(name), key.String())

		e := edit(tx, name)
		e.abandon()
		e.setCurrent(found)
		e.Spent = true // nothing is known of what was tried on this file
		e.spare(found.GetLocation())
		e.store()
		return &api.RecatalogResponse{DataSet: found}, nil
	})
}

// claimCell refuses a cell that the catalog knows under other names only, and a
// file that is a copy in the archive, which would be removed along with that.
func claimCell(r cluster.Reader, name names.DataSet, found *api.DataSet) error {
	for _, c := range state.Copies.Scan(r, state.OfCopies(name), "") {
		if c.GetVersion() != migration && c.GetDataSet().GetLocation().GetGeneration() == found.GetLocation().GetGeneration() {
			return codes.Exists.Because("the file is backup version %d of %s", c.GetVersion(), name).Try("use keyplex archive recover")
		}
	}
	cell := cellOf(found)
	if !cell.Encrypts() {
		return nil
	}
	own, other := false, ""
	for _, holder := range state.ByICV.Scan(r, state.OfICV(cell.ICV), "") {
		if holder.GetName() == string(name) && !state.Tapes.Has(r, state.OfTape(name, binary.BigEndian.Uint64(cell.ICV[:]))) {
			own = true
		} else {
			other = holder.GetName()
		}
	}
	if found.BorrowedCell = other != ""; found.BorrowedCell && !own {
		return codes.Exists.Because("the file's cell is that of data set %s", other)
	}
	return nil
}

// parseClaim checks what an agent says of a file.
func parseClaim(name names.DataSet, claim *api.DataSet) (*api.DataSet, error) {
	cell, err := encrypta.Parse(claim.GetEncrypta())
	if err != nil {
		return nil, err
	}
	plan := allocation.Result{Storage: layout.Storage{Encrypted: cell.Encrypts(), Compressed: claim.GetStorage().GetCompressed(), NoPrefixes: cell.NoPrefixes}}
	if plan.Storage.Type, err = layout.ParseType(cmp.Or(claim.GetStorage().GetType(), string(layout.Large))); err != nil {
		return nil, err
	}
	if plan.Layout, err = layout.FromWire(claim.GetLayout()).Resolve(plan.Storage); err != nil {
		return nil, err
	}
	found, err := newGeneration(name, claim.GetLocation().GetVolume(), plan)
	found.Location.Generation, found.Size = claim.GetLocation().GetGeneration(), claim.GetSize()
	if cell.Encrypts() {
		found.Encrypta = cell.Bytes()
	}
	return found, err
}
