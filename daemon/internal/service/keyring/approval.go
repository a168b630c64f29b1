package keyring

import (
	"context"
	"crypto/sha256"
	"fmt"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/keystore"
	"github.com/keyplex/keyplex/daemon/internal/racdcert"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// identity names the certificate in words that another under its label would not have, for an approver.
func (h *Held) identity() string {
	return fmt.Sprintf("%s (SHA-256 %.8x)", h.Name, sha256.Sum256(h.Raw))
}

// approveConnection asks for approval to put another's private key in a ring. Whoever may
// sign through that ring could then use the key, with no change to any profile.
func (s *Service) approveConnection(
	ctx context.Context, tx *cluster.Tx, who access.Subject, ring *api.Ring, held *Held, usage api.Usage,
) error {
	if usage != api.Usage_USAGE_PERSONAL || held.isOwnKey(tx, who) {
		return nil
	}
	const act = "let the users of %s sign with the key of %s"
	return s.Gate.RequireApproval(ctx, tx, act, racdcert.RingNameOf(ring.GetName()), held.identity())
}

// approveSuccession is approveConnection for a rollover, which connects the successor wherever the old one is.
func (s *Service) approveSuccession(
	ctx context.Context, tx *cluster.Tx, who access.Subject, old, successor *Held,
) error {
	if len(old.Wire().GetRings()) == 0 || successor.isOwnKey(tx, who) {
		return nil
	}
	return s.Gate.RequireApproval(
		ctx,
		tx,
		"put the key of %s in every ring that has %s",
		successor.identity(),
		old.identity(),
	)
}

// isOwnKey reports whether the user owns the certificate, or made its key.
func (h *Held) isOwnKey(r cluster.Reader, who access.Subject) bool {
	key, _ := keystore.CertificateKey(r, h.stored) // nil if there is none yet
	return h.Name.Owner == names.Owner(who.ID) || key != nil && key.Creator() == who.ID
}
