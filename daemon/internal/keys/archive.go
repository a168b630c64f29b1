package keys

import (
	"cmp"
	"context"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// Use is what a key is wanted for.
type Use int

// The uses.
const (
	Encrypt Use = iota
	Decrypt
)

// ICSF's switches for archived keys, which act by being defined.
var (
	archiveUse     = access.Resource{Class: names.ClassXFacility, Name: "CSF.KDS.KEY.ARCHIVE.USE"}
	archiveDecrypt = access.Resource{Class: names.ClassXFacility, Name: "CSF.KDS.KEY.ARCHIVE.DATA.DECRYPT"}
)

// Allow refuses a use that the key's state forbids. Where both switches are
// defined, the stricter counts.
func Allow(r cluster.Reader, label names.KeyLabel, key *record.Key, use Use) (decryptOnly bool, _ error) {
	switch {
	case key.GetDestruction() != nil:
		return false, codes.KeyMissing.Because("key %s is deleted, and will be destroyed at %s", label, key.GetDestruction().AsTime().Format(time.RFC3339)).
			Try("until then it can be brought back: keyplex key undelete %s", names.Quote(label))
	case key.GetArchived() == nil:
		return false, nil
	case access.Defined(r, archiveDecrypt):
		if use == Decrypt {
			return true, nil
		}
		return true, codes.KeyDecryptsOnly.Because("key %s is archived, and may only decrypt (RC 8, reason X'D5E')", label).
			Try("write under another key, or run: keyplex key archive %s --undo", names.Quote(label))
	case access.Defined(r, archiveUse):
		return false, nil
	}
	return false, codes.KeyArchived.Because("key %s is archived", label).
		Try("to let archived keys decrypt, an administrator can run: keyplex racf 'RDEFINE XFACILIT %s'; or run: keyplex key archive %s --undo", archiveDecrypt.Name, names.Quote(label))
}

// ArchiveKey takes a key out of service without deleting it, or puts it back.
func (s *Service) ArchiveKey(ctx context.Context, req *api.ArchiveKeyRequest) (*api.ArchiveKeyResponse, error) {
	return gate.Write(ctx, s.Gate, func(tx *cluster.Tx, who access.Subject) (*api.ArchiveKeyResponse, error) {
		label, key, err := find(tx, who, req.GetLabel(), access.Control)
		if err != nil {
			return nil, err
		}
		if key.Archived = cmp.Or(key.GetArchived(), timestamppb.Now()); req.GetUndo() {
			key.Archived = nil
		}
		state.DataKeys.Put(tx, label, key)
		return &api.ArchiveKeyResponse{Key: describe(tx, label, key)}, nil
	})
}

// RepointKey has new data sets take the successor wherever they would have
// taken the key.
func (s *Service) RepointKey(ctx context.Context, req *api.RepointKeyRequest) (*api.RepointKeyResponse, error) {
	return gate.Write(ctx, s.Gate, func(tx *cluster.Tx, who access.Subject) (*api.RepointKeyResponse, error) {
		if err := who.RequireSpecial("rotate a key"); err != nil {
			return nil, err
		}
		label, _, err := find(tx, who, req.GetLabel(), access.Control)
		if err != nil {
			return nil, err
		}
		successor, key, err := find(tx, who, req.GetSuccessor(), access.Control)
		if err != nil {
			return nil, err
		}
		if successor == label {
			return nil, codes.Invalid.Because("key %s cannot succeed itself", label).Try("make another with keyplex key generate")
		}
		if _, err := Allow(tx, successor, key, Encrypt); err != nil {
			return nil, err
		}
		return repoint(tx, string(label), string(successor)), nil
	})
}

func repoint(tx *cluster.Tx, from, to string) *api.RepointKeyResponse {
	var changed api.RepointKeyResponse
	for _, profile := range state.Profiles.Scan(tx, access.Prefix(names.ClassDataSet, ""), "") {
		if profile.GetDataKey() == from {
			profile.DataKey = to
			access.Store(tx, names.ClassDataSet, profile)
			changed.Profiles = append(changed.Profiles, profile.GetName())
		}
	}
	for name, class := range state.DataClasses.All(tx) {
		if class.GetAttributes().GetKeyLabel() == from {
			class.Attributes.KeyLabel = to
			state.DataClasses.Put(tx, name, class)
			changed.DataClasses = append(changed.DataClasses, name)
		}
	}
	return &changed
}
