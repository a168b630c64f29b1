package approval

import (
	"iter"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/identity"
	"github.com/keyplex/keyplex/protocol/names"
)

// BeginClaim returns the epoch for the one certificate that a user is to have from
// now on. Nothing is void until [FinishClaim], so a lost reply locks nobody out.
func BeginClaim(tx *cluster.Tx, id names.ID) identity.Epoch {
	stored, next := holdersOf(tx, id), identity.NewEpoch()
	stored.Claim = uint64(next)
	holders.Put(tx, id, stored)
	return next
}

// FinishClaim voids every other credential of the user, which leaves it with no holders.
func FinishClaim(tx *cluster.Tx, id names.ID, epoch identity.Epoch) error {
	if claim := holdersOf(tx, id).GetClaim(); claim == 0 || claim != uint64(epoch) {
		return codes.NotReady.Because("this is not the claim that %s began last", id).
			Try("run keyplex profile claim again")
	}
	// Its holders may have seen its part or share, and must go on counting until the key is made.
	if IsOn(tx) && isCustodian(tx, id) {
		return codes.InUse.Because("%s is a custodian in a ceremony that is under way", id).
			Try("finish the ceremony first, or abandon it with: keyplex mk clear new")
	}
	user := state.Users.Get(tx, id)
	user.Epoch = uint64(epoch)
	state.Users.Put(tx, id, user)
	holders.Delete(tx, id)
	return nil
}

func isCustodian(r cluster.Reader, id names.ID) bool {
	for _, ceremony := range state.Ceremonies.All(r) {
		for _, part := range ceremony.GetParts() {
			if part.GetCustodian() == string(id) {
				return true
			}
		}
	}
	return false
}

// DropClaims ends the claims that are begun and not finished. Turning approvals on
// does that, since nobody has approved them.
func DropClaims(tx *cluster.Tx) {
	for id, stored := range holders.All(tx) {
		if stored.GetClaim() != 0 {
			stored.Claim = 0
			holders.Put(tx, id, stored)
		}
	}
}

// HoldersChanged yields the users whose holders a transaction has written.
func HoldersChanged(tx *cluster.Tx) iter.Seq[names.ID] { return holders.Written(tx) }
