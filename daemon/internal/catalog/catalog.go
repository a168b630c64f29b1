// Package catalog serves the catalog of data sets, and guards their keys.
package catalog

import (
	"context"

	"golang.org/x/sync/semaphore"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// Service implements [api.DataSetServiceHandler], and the calls on lists of blocks.
type Service struct {
	gate     *gate.Gate
	token    *hsm.Token
	ciphers  *cipherCache
	inFlight *semaphore.Weighted
}

// New returns the service.
func New(g *gate.Gate, token *hsm.Token) *Service {
	return &Service{gate: g, token: token, ciphers: newCipherCache(), inFlight: semaphore.NewWeighted(maxLists)}
}

// Tend is the catalog's chore.
func (s *Service) Tend(context.Context) error {
	s.ciphers.wipeIdle()
	return nil
}

// OpenRead checks all that reading a data set needs, and says where it is.
func (s *Service) OpenRead(ctx context.Context, req *api.OpenReadRequest) (*api.OpenReadResponse, error) {
	view, who, err := s.gate.Read(ctx)
	if err != nil {
		return nil, err
	}
	name, err := authorize(view, who, req.GetName(), access.Read)
	if err != nil {
		return nil, err
	}
	dataSet := state.Catalog.Get(view, name).GetCurrent()
	if dataSet == nil {
		return nil, errNotCataloged(name)
	}
	key, err := s.verifiedKey(ctx, view, who, dataSet)
	return &api.OpenReadResponse{DataSet: dataSet, Protection: key.protection}, err
}

// GetDataSet describes a data set to an administrator or to a user who may read it.
func (s *Service) GetDataSet(ctx context.Context, req *api.GetDataSetRequest) (*api.GetDataSetResponse, error) {
	view, who, err := s.gate.Read(ctx)
	if err != nil {
		return nil, err
	}
	name, err := authorize(view, who, req.GetName(), access.Read)
	if err != nil && (name == "" || !who.Special) {
		return nil, err
	}
	dataSet := state.Catalog.Get(view, name).GetCurrent()
	if dataSet == nil {
		return nil, errNotCataloged(name)
	}
	return &api.GetDataSetResponse{DataSet: dataSet}, nil
}

// ListDataSets lists the data sets that GetDataSet would describe.
func (s *Service) ListDataSets(ctx context.Context, req *api.ListDataSetsRequest) (*api.ListDataSetsResponse, error) {
	view, who, err := s.gate.Read(ctx)
	if err != nil {
		return nil, err
	}
	var reply api.ListDataSetsResponse
	prefix := names.DataSet(names.Fold(req.GetPrefix()))
	reply.NextPageToken = state.Catalog.Page(view, prefix, req.GetPageToken(), func(name names.DataSet, entry *record.Entry) {
		dataSet := entry.GetCurrent()
		if req.GetUnfinished() {
			dataSet = entry.GetPending()
		}
		if dataSet != nil && (who.Special || access.Decide(view, who, access.DataSet(name)).Level >= access.Read) {
			reply.DataSets = append(reply.DataSets, dataSet)
		}
	})
	return &reply, nil
}

// DeleteDataSet uncatalogs a data set, and an unfinished write of it. It needs
// no authority to the key.
func (s *Service) DeleteDataSet(ctx context.Context, req *api.DeleteDataSetRequest) (*api.DeleteDataSetResponse, error) {
	return gate.Write(ctx, s.gate, func(tx *cluster.Tx, who access.Subject) (*api.DeleteDataSetResponse, error) {
		name, err := authorize(tx, who, req.GetName(), access.Alter)
		if err != nil {
			return nil, err
		}
		if !state.Catalog.Has(tx, name) {
			return nil, errNotCataloged(name)
		}
		e := edit(tx, name)
		e.retire(e.setPending(nil))
		e.retire(e.setCurrent(nil))
		e.store()
		return &api.DeleteDataSetResponse{Obsolete: e.GetObsolete()}, nil
	})
}

// authorize returns the parsed name even when it refuses the user.
func authorize(r cluster.Reader, who access.Subject, text string, need access.Level) (names.DataSet, error) {
	name, err := names.ParseDataSet(text)
	if err != nil {
		return "", err
	}
	return name, access.Decide(r, who, access.DataSet(name)).Require(need, codes.NoDataSetAuthority)
}

func errNotCataloged(name names.DataSet) error {
	return codes.NotFound.Because("data set %s is not in the catalog", name).Try("see keyplex ds list")
}
