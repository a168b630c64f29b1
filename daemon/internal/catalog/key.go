package catalog

import (
	"bytes"
	"context"
	"crypto/subtle"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/encrypta"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// A dataKey is a key that the caller may use, and where.
type dataKey struct {
	wrapped    hsm.WrappedKey
	protection api.Protection
}

// findKey is the only way to a data key.
func findKey(r cluster.Reader, who access.Subject, label names.KeyLabel) (dataKey, error) {
	key := state.DataKeys.Get(r, label)
	if key == nil {
		return dataKey{}, codes.KeyMissing.Because("no key has the label %s", label).
			Try("see keyplex key list; data that is under this label needs the same key again, from keyplex key import or a backup")
	}
	decision := access.Decide(r, who, access.Key(label))
	if err := decision.Require(access.Read, codes.NoKeyAuthority); err != nil {
		return dataKey{}, err
	}
	return dataKey{key.GetWrapped().ForToken(), access.ProtectionOf(decision.Profile)}, nil
}

// verify proves that the key is the one that the cell was made with.
func (s *Service) verify(ctx context.Context, key dataKey, cell encrypta.Cell) error {
	value, err := s.token.VerificationValue(ctx, key.wrapped, hsm.ICV(cell.ICV))
	if err == nil && subtle.ConstantTimeCompare(value[:], cell.Verification[:]) != 1 {
		return codes.WrongKey.Because("the key that now has the label %s is not the one that encrypted the data set", cell.KeyLabel).
			Try("bring the original back under that label, with keyplex key import or from a backup")
	}
	return err
}

func (s *Service) verifiedKey(ctx context.Context, r cluster.Reader, who access.Subject, generation *api.DataSet) (dataKey, error) {
	cell := cellOf(generation)
	key, err := findKey(r, who, cell.KeyLabel)
	if err != nil {
		return dataKey{}, err
	}
	return key, s.verify(ctx, key, cell)
}

// keyByICV checks authority to both the data set and the label of the
// generation that has the ICV. Knowing an ICV proves nothing: it is on the volume.
func (s *Service) keyByICV(ctx context.Context, icv encrypta.ICV, need access.Level) (dataKey, encrypta.Cell, error) {
	view, who, err := s.gate.Read(ctx)
	if err != nil {
		return dataKey{}, encrypta.Cell{}, err
	}
	holder := state.ByICV.Get(view, state.OfICV(icv))
	if holder == nil {
		return dataKey{}, encrypta.Cell{}, codes.Superseded.Because("the data set was replaced or deleted while it was open").Try("open it again")
	}
	name, err := authorize(view, who, holder.GetName(), need)
	if err != nil {
		return dataKey{}, encrypta.Cell{}, err
	}
	entry := state.Catalog.Get(view, name)
	generation := entry.GetCurrent()
	if pending := entry.GetPending(); pending != nil && cellOf(pending).ICV == icv {
		generation = pending
	}
	cell := cellOf(generation)
	key, err := findKey(view, who, cell.KeyLabel)
	return key, cell, err
}

// ReleaseKey gives an agent the XTS key of one generation.
func (s *Service) ReleaseKey(ctx context.Context, req *api.ReleaseKeyRequest) (*api.ReleaseKeyResponse, error) {
	var icv encrypta.ICV
	if len(req.GetIcv()) != len(icv) {
		return nil, codes.Invalid.Because("the ICV has %d bytes, not %d", len(req.GetIcv()), len(icv))
	}
	icv = encrypta.ICV(req.GetIcv())
	key, cell, err := s.keyByICV(ctx, icv, access.Read)
	if err != nil {
		return nil, err
	}
	if key.protection != api.Protection_PROTECTION_AGENT {
		return nil, codes.NoKeyAuthority.Because("the protection of key label %s keeps its keys from agents", cell.KeyLabel).
			Try("have the cluster encrypt the blocks, or run: keyplex key protect %s agent", names.Quote(cell.KeyLabel))
	}
	if err := s.verify(ctx, key, cell); err != nil {
		return nil, err
	}
	released, err := s.token.ReleaseXTSKey(ctx, key.wrapped, hsm.ICV(icv))
	if err != nil {
		return nil, err
	}
	defer released.Wipe()
	reply := &api.ReleaseKeyResponse{XtsKey: bytes.Clone(released.Reveal())}
	gate.WipeAfterReply(ctx, reply.XtsKey)
	return reply, nil
}
