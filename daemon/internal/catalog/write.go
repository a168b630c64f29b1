package catalog

import (
	"context"
	"crypto/rand"
	"encoding/binary"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/encrypta"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/layout"
	"github.com/keyplex/keyplex/protocol/names"
)

// BeginWrite starts a generation with a new ICV. A write that was begun before
// can no longer commit, which is also how a killed agent's is cleared away.
func (s *Service) BeginWrite(ctx context.Context, req *api.BeginWriteRequest) (*api.BeginWriteResponse, error) {
	return gate.Write(ctx, s.gate, func(tx *cluster.Tx, who access.Subject) (*api.BeginWriteResponse, error) {
		name, err := authorize(tx, who, req.GetName(), access.Update)
		if err != nil {
			return nil, err
		}
		volume, err := names.ParseVolume(req.GetVolume())
		if err != nil {
			return nil, err
		}
		shape, err := layout.FromWire(req.GetLayout()).Resolve(layout.Storage{Type: layout.Large, Encrypted: true})
		if err != nil {
			return nil, err
		}
		e := edit(tx, name)
		label, err := e.chooseLabel(req.GetKeyLabel())
		if err != nil {
			return nil, err
		}
		if err := e.authorizeWrite(who, label); err != nil {
			return nil, err
		}
		key, err := findKey(tx, who, label)
		if err != nil {
			return nil, err
		}
		cell := encrypta.Cell{KeyLabel: label, ICV: unusedICV(tx)}
		if cell.Verification, err = s.token.VerificationValue(ctx, key.wrapped, hsm.ICV(cell.ICV)); err != nil {
			return nil, err
		}

		e.retire(e.setPending(&api.DataSet{
			Name:     string(name),
			Location: &api.Location{Volume: string(volume), Generation: newGeneration()},
			Layout:   shape.Wire(),
			Encrypta: cell.Bytes(),
			Writer:   string(who.ID),
			Lpar:     string(who.LPAR),
			Written:  timestamppb.Now(),
		}))
		e.store()
		return &api.BeginWriteResponse{DataSet: e.GetPending(), Protection: key.protection, Obsolete: e.GetObsolete()}, nil
	})
}

// CommitWrite makes the generation current, provided that its writer still has
// authority and its key still exists.
func (s *Service) CommitWrite(ctx context.Context, req *api.CommitWriteRequest) (*api.CommitWriteResponse, error) {
	return gate.Write(ctx, s.gate, func(tx *cluster.Tx, who access.Subject) (*api.CommitWriteResponse, error) {
		name, err := authorize(tx, who, req.GetName(), access.Update)
		if err != nil {
			return nil, err
		}
		e := edit(tx, name)
		if !is(e.GetPending(), req.GetGeneration()) || e.GetPending().GetWriter() != string(who.ID) {
			return nil, codes.Superseded.Because("data set %s was deleted, or another write of it began, while this one ran", name).Try("write it again")
		}
		if err := e.authorizeWrite(who, cellOf(e.GetPending()).KeyLabel); err != nil {
			return nil, err
		}
		if _, err := s.verifiedKey(ctx, tx, who, e.GetPending()); err != nil {
			return nil, err
		}
		next := e.setPending(nil)
		next.Blocks, next.Bytes, next.Written = req.GetBlocks(), req.GetBytes(), timestamppb.Now()
		e.retire(e.setCurrent(next))
		e.store()
		return &api.CommitWriteResponse{DataSet: next, Obsolete: e.GetObsolete()}, nil
	})
}

// AbortWrite makes sure that a generation is never committed, unless it has been.
func (s *Service) AbortWrite(ctx context.Context, req *api.AbortWriteRequest) (*api.AbortWriteResponse, error) {
	return gate.Write(ctx, s.gate, func(tx *cluster.Tx, who access.Subject) (*api.AbortWriteResponse, error) {
		name, err := authorize(tx, who, req.GetName(), access.Update)
		if err != nil {
			return nil, err
		}
		e := edit(tx, name)
		if is(e.GetPending(), req.GetGeneration()) {
			e.retire(e.setPending(nil))
			e.store()
		}
		return &api.AbortWriteResponse{Committed: is(e.GetCurrent(), req.GetGeneration())}, nil
	})
}

func (e entry) chooseLabel(asked string) (names.KeyLabel, error) {
	switch {
	case asked != "":
		return names.ParseKeyLabel(asked)
	case e.GetCurrent() != nil:
		return cellOf(e.GetCurrent()).KeyLabel, nil
	}
	return "", codes.Invalid.Because("the new data set %s needs a key", e.name).Try("name one with --key LABEL; keyplex key generate LABEL makes one")
}

// authorizeWrite asks for UPDATE to replace a data set's content, and for
// ALTER to create it or to put it under another key.
func (e entry) authorizeWrite(who access.Subject, label names.KeyLabel) error {
	need := access.Alter
	if e.GetCurrent() != nil && cellOf(e.GetCurrent()).KeyLabel == label {
		need = access.Update
	}
	_, err := authorize(e.tx, who, string(e.name), need)
	return err
}

func unusedICV(r cluster.Reader) (icv encrypta.ICV) {
	for {
		if rand.Read(icv[:]); !state.ByICV.Has(r, state.OfICV(icv)) {
			return icv
		}
	}
}

// newGeneration is random, not a count, so that a cluster restored from a
// backup never reuses the name of a file written since.
func newGeneration() uint64 {
	var b [8]byte
	rand.Read(b[:])
	return binary.BigEndian.Uint64(b[:])
}
