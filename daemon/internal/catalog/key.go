package catalog

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/subtle"
	"encoding/binary"
	"fmt"
	"strings"
	"time"

	"github.com/keyplex/keyplex/accel/secret"
	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/audit"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/keys"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/encrypta"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// A cell that the catalog does not know belongs to no data set whose profile
// could decide, so its use has an authority of its own.
var foreignAuthority = access.Resource{Class: names.ClassFacility, Name: "KEYPLEX.FOREIGN.CELL"}

// A dataKey is a key that the caller may use, and where. Its zero value is that
// of a data set that is not encrypted.
type dataKey struct {
	label       names.KeyLabel
	wrapped     hsm.WrappedKey
	protection  api.Protection
	decryptOnly bool
}

// String describes the key for the audit trail.
func (k dataKey) String() string {
	if k.label == "" {
		return "unencrypted"
	}
	return fmt.Sprintf("key_label=%s protection=%s", k.label, strings.ToLower(strings.TrimPrefix(k.protection.String(), "PROTECTION_")))
}

// grant says where an open's blocks are encrypted. A transaction's reply is
// replicated, so the key itself is added afterwards; its release is audited here.
func (s *Service) grant(tx *cluster.Tx, who access.Subject, name names.DataSet, key dataKey) *api.KeyGrant {
	if key.protection == api.Protection_PROTECTION_AGENT {
		s.gate.Trail.Append(tx, audit.Event{User: who.ID, LPAR: who.LPAR, Action: "ReleaseKey", Resource: string(name), Detail: key.String()})
	}
	if key.label != "" {
		keys.NoteUse(tx, key.label, time.Now())
	}
	return &api.KeyGrant{Protection: key.protection, DecryptOnly: key.decryptOnly}
}

// findKey is the only way to a data key.
func findKey(r cluster.Reader, who access.Subject, label names.KeyLabel, use keys.Use) (dataKey, error) {
	key := state.DataKeys.Get(r, label)
	if key == nil {
		return dataKey{}, codes.KeyMissing.Because("no key has the label %s", label).
			Try("see keyplex key list; data that is under this label needs the same key again, from keyplex key import or a backup")
	}
	decision := access.Decide(r, who, access.Key(label), access.DataSetEncryption)
	if err := decision.Require(access.Read, codes.NoKeyAuthority); err != nil {
		return dataKey{}, err
	}
	decryptOnly, err := keys.Allow(r, label, key, use)
	if err != nil {
		return dataKey{}, err
	}
	return dataKey{label, key.GetWrapped().ForToken(), access.ProtectionOf(decision.Profile), decryptOnly}, nil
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

func (s *Service) verifiedKey(ctx context.Context, r cluster.Reader, who access.Subject, generation *api.DataSet, use keys.Use) (dataKey, error) {
	cell := cellOf(generation)
	if !cell.Encrypts() {
		return dataKey{}, nil
	}
	key, err := findKey(r, who, cell.KeyLabel, use)
	if err != nil {
		return dataKey{}, err
	}
	return key, s.verify(ctx, key, cell)
}

// release takes a generation's XTS key out of the token.
func (s *Service) release(ctx context.Context, key dataKey, cell encrypta.Cell) (*secret.Bytes, error) {
	if err := s.verify(ctx, key, cell); err != nil {
		return nil, err
	}
	return s.token.ReleaseXTSKey(ctx, key.wrapped, hsm.ICV(cell.ICV))
}

// encrypt gives a new generation a cell with an ICV that no other has, unless
// the label is empty.
func (s *Service) encrypt(ctx context.Context, r cluster.Reader, who access.Subject, generation *api.DataSet, label names.KeyLabel) (dataKey, error) {
	if label == "" {
		return dataKey{}, nil
	}
	key, err := findKey(r, who, label, keys.Encrypt)
	if err != nil {
		return dataKey{}, err
	}
	cell := encrypta.Cell{KeyLabel: label, NoPrefixes: generation.GetStorage().GetNoPrefixes()}
	for rand.Read(cell.ICV[:]); state.ByICV.Has(r, state.OfICV(cell.ICV)); {
		rand.Read(cell.ICV[:])
	}
	cell.Verification, err = s.token.VerificationValue(ctx, key.wrapped, hsm.ICV(cell.ICV))
	generation.Encrypta = cell.Bytes()
	return key, err
}

// keyByCell checks authority to the label of a cell, and to the data set that
// has its ICV. Knowing a cell proves nothing: it is on the volume or the tape.
func (s *Service) keyByCell(ctx context.Context, cell encrypta.Cell, need access.Level) (key dataKey, name names.DataSet, err error) {
	view, who, err := s.gate.Read(ctx)
	if err != nil {
		return key, "", err
	}
	if !cell.Encrypts() {
		return key, "", codes.BadCell.Because("the cell is that of a data set that is not encrypted")
	}
	name, err = authorizeCell(view, who, cell, need)
	gate.Describe(ctx, resourceOf(name, cell), "key_label="+string(cell.KeyLabel))
	if err != nil {
		return key, name, err
	}
	use := keys.Encrypt
	if need == access.Read {
		use = keys.Decrypt
	}
	key, err = findKey(view, who, cell.KeyLabel, use)
	return key, name, err
}

// authorizeCell finds a data set that has the cell and that the user may use.
// Physical copies share a cell, so there can be several to try.
func authorizeCell(r cluster.Reader, who access.Subject, cell encrypta.Cell, need access.Level) (first names.DataSet, refusal error) {
	for _, holder := range state.ByICV.Scan(r, state.OfICV(cell.ICV), "") {
		name := names.DataSet(holder.GetName())
		err := require(r, who, name, need)
		if err == nil && !hasCell(r, name, cell) {
			err = codes.WrongKey.Because("the cell has the ICV of data set %s or of a backup of it, and differs from its cell", name).Try("take the cell from the catalog or the tape again")
		}
		if err == nil {
			return name, nil
		}
		if first == "" {
			first, refusal = name, err
		}
	}
	if first == "" {
		return "", requireForeign(r, who, need)
	}
	return first, refusal
}

func requireForeign(r cluster.Reader, who access.Subject, need access.Level) error {
	err := access.Decide(r, who, foreignAuthority).Require(need, codes.Denied)
	if refusal, ok := codes.From(err); ok {
		refusal.Cause = "the catalog does not know this cell, whose data set was replaced or deleted or is of another cluster; to use it, " + refusal.Cause
	}
	return err
}

func hasCell(r cluster.Reader, name names.DataSet, cell encrypta.Cell) bool {
	entry, wanted := state.Catalog.Get(r, name), cell.Bytes()
	return bytes.Equal(entry.GetCurrent().GetEncrypta(), wanted) || bytes.Equal(entry.GetPending().GetEncrypta(), wanted) ||
		bytes.Equal(state.Tapes.Get(r, state.OfTape(name, binary.BigEndian.Uint64(cell.ICV[:]))).GetEncrypta(), wanted)
}

// resourceOf names a cell for the audit trail.
func resourceOf(name names.DataSet, cell encrypta.Cell) string {
	if name == "" {
		return fmt.Sprintf("cell %x", cell.ICV)
	}
	return string(name)
}

// complete adds the XTS key to the grant of an open that has been committed and
// audited, if agents may have it. It checks again, since the reply may be an old one.
func (s *Service) complete(ctx context.Context, grant *api.KeyGrant, generation *api.DataSet) error {
	if grant.GetProtection() != api.Protection_PROTECTION_AGENT {
		return nil
	}
	cell := cellOf(generation)
	key, _, err := s.keyByCell(ctx, cell, access.Read)
	if err != nil {
		return err
	}
	return s.fill(ctx, grant, key, cell)
}

func (s *Service) fill(ctx context.Context, grant *api.KeyGrant, key dataKey, cell encrypta.Cell) error {
	if grant.Protection = key.protection; key.protection != api.Protection_PROTECTION_AGENT {
		return s.verify(ctx, key, cell)
	}
	released, err := s.release(ctx, key, cell)
	if err != nil {
		return err
	}
	defer released.Wipe()
	grant.XtsKey = bytes.Clone(released.Reveal())
	gate.WipeAfterReply(ctx, grant.XtsKey)
	return nil
}

// Connect checks all that the use of a cell needs. It takes no hold.
func (s *Service) Connect(ctx context.Context, req *api.ConnectRequest) (*api.ConnectResponse, error) {
	cell, err := encrypta.Parse(req.GetEncrypta())
	if err != nil {
		return nil, err
	}
	key, name, err := s.keyByCell(ctx, cell, access.Read)
	if err != nil {
		return nil, err
	}
	reply := &api.ConnectResponse{Name: string(name), Grant: &api.KeyGrant{DecryptOnly: key.decryptOnly}}
	if err := s.fill(ctx, reply.Grant, key, cell); err != nil {
		return nil, err
	}
	if err := s.gate.Record(ctx, resourceOf(name, cell), key.String()); err != nil {
		return nil, err
	}
	s.connected.note(key.label)
	return reply, nil
}
