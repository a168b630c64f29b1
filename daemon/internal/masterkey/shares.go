package masterkey

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/keyplex/keyplex/accel/secret"
	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/format"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/shamir"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/keyfile"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// shareAuthority lets a custodian take a share, and load one.
var shareAuthority = access.Resource{Class: names.ClassXFacility, Name: "CSF.MKE.LOAD.SHARE"}

// DealShares makes the shares of a new key, which wait in this node's token for their custodians.
func (s *Service) DealShares(ctx context.Context, req *api.DealSharesRequest) (*api.DealSharesResponse, error) {
	h := s.Holder
	// Dealt once, so that every run of the transaction stores the same shares.
	shares, dealErr := shamir.Deal(int(req.GetNeeded()), int(req.GetCount()))
	dealt := joinShares(shares)
	defer dealt.Wipe()

	return writeCeremony(ctx, s, func(tx *cluster.Tx, who access.Subject) (*api.DealSharesResponse, error) {
		if err := who.RequireSpecial("deal the shares of a master key"); err != nil {
			return nil, err
		}
		if dealErr != nil {
			return nil, dealErr
		}
		if err := h.checkDeal(tx); err != nil {
			return nil, err
		}
		ceremony := newShareCeremony(h.Name, shares[0])
		ceremony.Shares.Dealing = true
		for piece := range slices.Chunk(dealt.Reveal(), keyfile.ShareSize) {
			ceremony.Parts = append(ceremony.Parts, &api.LoadedPart{Pattern: patternOf(piece)})
		}
		state.Ceremonies.Put(tx, h.Name, ceremony)
		gate.Describe(ctx, shares[0].Key.String(), fmt.Sprintf("any %d of %d shares", req.GetNeeded(), req.GetCount()))
		return &api.DealSharesResponse{Progress: progressOf(tx, ceremony)}, h.Token.PutSecret(ctx, partsSecret, dealt)
	})
}

func newShareCeremony(node names.Node, of keyfile.Share) *api.Ceremony {
	return &api.Ceremony{
		Node:   string(node),
		Shares: &api.Shares{Mkvp: of.Key[:], Needed: uint32(of.Needed), Count: uint32(of.Count)},
	}
}

// joinShares moves the shares into one secret, and wipes their values.
func joinShares(shares []keyfile.Share) *secret.Bytes {
	joined := make([]byte, 0, len(shares)*keyfile.ShareSize)
	for _, share := range shares {
		encoded := share.Bytes()
		joined = append(joined, encoded...)
		clear(encoded)
		clear(share.Value)
	}
	return secret.Move(joined)
}

// splitShares is the reverse of joinShares. The values are parts of joined.
func splitShares(joined *secret.Bytes) ([]keyfile.Share, error) {
	var shares []keyfile.Share
	for piece := range slices.Chunk(joined.Reveal(), keyfile.ShareSize) {
		share, err := keyfile.ShareOf(piece)
		if err != nil {
			return nil, err
		}
		shares = append(shares, share)
	}
	return shares, nil
}

func (h *Holder) checkDeal(tx *cluster.Tx) error {
	registers := state.Registers.Get(tx)
	for node := range state.Ceremonies.Keys(tx) {
		return codes.Exists.Because("a ceremony is under way on node %s", node).Try("finish it; or " + startAgain)
	}
	switch {
	case registers.GetNew() != nil:
		return codes.Exists.Because("the new register already holds %s", registers.GetNew().Pattern()).
			Try("make it current with keyplex mk change; or " + startAgain)
	case !h.holds(registers.GetCurrent().Pattern()):
		return codes.NotReady.Because("node %s lacks the current master key", h.Name).Try("name another with --node")
	}
	return format.Require(tx, format.Second, "a master key in shares")
}

// TakeShare hands a custodian a share. The change only says whose it is, since its reply is replicated.
func (s *Service) TakeShare(ctx context.Context, _ *api.TakeShareRequest) (*api.TakeShareResponse, error) {
	h := s.Holder
	reply, err := gate.Write(ctx, s.Gate, func(tx *cluster.Tx, who access.Subject) (*api.TakeShareResponse, error) {
		ceremony, err := h.dealing(tx, who)
		if err != nil {
			return nil, err
		}
		at, err := chooseShare(tx, ceremony, who.ID)
		if err != nil {
			return nil, err
		}
		ceremony.Parts[at].Custodian = string(who.ID)
		state.Ceremonies.Put(tx, h.Name, ceremony)
		gate.Describe(
			ctx,
			shareAuthority.Name,
			fmt.Sprintf("share %d of master key %x", at+1, ceremony.GetShares().GetMkvp()),
		)
		return &api.TakeShareResponse{Number: uint32(at + 1)}, nil
	})
	if err != nil {
		return nil, err
	}
	reply.Share, err = s.readShare(ctx, int(reply.GetNumber())-1)
	gate.WipeAfterReply(ctx, reply.Share)
	return reply, err
}

// readShare looks at the state afresh, since a receipt may be from an earlier ceremony.
func (s *Service) readShare(ctx context.Context, at int) ([]byte, error) {
	h := s.Holder
	h.mu.Lock()
	defer h.mu.Unlock()
	view, who, err := s.Gate.Read(ctx)
	if err != nil {
		return nil, err
	}
	ceremony, err := h.dealing(view, who)
	if err != nil {
		return nil, err
	}
	if unconfirmedOf(ceremony, who.ID) != at {
		return nil, codes.NotReady.Because("share %d is not for %s to take", at+1, who.ID).
			Try("run keyplex mk share again")
	}
	dealt, err := h.gather(ctx, ceremony, nil)
	if err != nil {
		return nil, err
	}
	defer dealt.Wipe()
	return bytes.Clone(dealt.Reveal()[at*keyfile.ShareSize:][:keyfile.ShareSize]), nil
}

// dealing returns the ceremony whose shares this node is handing out, to a custodian.
func (h *Holder) dealing(r cluster.Reader, who access.Subject) (*api.Ceremony, error) {
	if err := access.Decide(r, who, shareAuthority).Require(access.Read, codes.Denied); err != nil {
		return nil, err
	}
	ceremony := state.Ceremonies.Get(r, h.Name)
	if !ceremony.GetShares().GetDealing() {
		return nil, codes.NotReady.Because("node %s has no shares to hand out", h.Name).
			Try("an administrator begins with: keyplex mk deal NEEDED COUNT")
	}
	return ceremony, nil
}

// unconfirmedOf returns the index of the share that a custodian has taken and not confirmed, or -1.
func unconfirmedOf(ceremony *api.Ceremony, custodian names.ID) int {
	return slices.IndexFunc(ceremony.GetParts(), func(p *api.LoadedPart) bool {
		return p.GetCustodian() == string(custodian) && !p.GetConfirmed()
	})
}

// chooseShare returns the index of the share that a custodian is to have. Under
// dual control nobody gets as many as give the key.
func chooseShare(r cluster.Reader, ceremony *api.Ceremony, custodian names.ID) (int, error) {
	if at := unconfirmedOf(ceremony, custodian); at >= 0 {
		return at, nil
	}
	at := unconfirmedOf(ceremony, "")
	if at < 0 {
		return 0, codes.NotReady.Because("every share has been taken").
			Try("see in keyplex mk status who has yet to finish keyplex mk share")
	}
	if !isDualControl(r) {
		return at, nil
	}
	taken := append(slices.Clone(ceremony.GetParts()[:at]), &api.LoadedPart{Custodian: string(custodian)})
	if holder, most := mostHeld(r, taken); most >= int(ceremony.GetShares().GetNeeded()) {
		return 0, codes.Denied.Because("dual control: with this share %s could have %d, which give the key", holder, most).
			Try("have %s take it", otherCustodian(r))
	}
	return at, nil
}

// ConfirmShare notes that a custodian has stored its share. The last one completes the key.
func (s *Service) ConfirmShare(ctx context.Context, req *api.ConfirmShareRequest) (*api.ConfirmShareResponse, error) {
	h := s.Holder
	return writeCeremony(ctx, s, func(tx *cluster.Tx, who access.Subject) (*api.ConfirmShareResponse, error) {
		ceremony, err := h.dealing(tx, who)
		if err != nil {
			return nil, err
		}
		at := unconfirmedOf(ceremony, who.ID)
		if at < 0 || !bytes.Equal(ceremony.GetParts()[at].GetPattern(), req.GetPattern()) {
			return nil, codes.Invalid.Because("%s has taken no share with this pattern", who.ID).
				Try("run keyplex mk share again")
		}
		ceremony.Parts[at].Confirmed = true
		gate.Describe(
			ctx,
			shareAuthority.Name,
			fmt.Sprintf("share %d of master key %x", at+1, ceremony.GetShares().GetMkvp()),
		)
		dealt, err := h.gather(ctx, ceremony, nil)
		if err != nil {
			return nil, err
		}
		defer dealt.Wipe()
		progress, err := h.advance(ctx, tx, ceremony, dealt)
		return &api.ConfirmShareResponse{Progress: progress}, err
	})
}

// LoadShare adds a custodian's share to the key that this node is being given.
func (s *Service) LoadShare(ctx context.Context, req *api.LoadShareRequest) (*api.LoadShareResponse, error) {
	h, encoded := s.Holder, secret.Move(req.GetShare())
	defer encoded.Wipe()
	return writeCeremony(ctx, s, func(tx *cluster.Tx, who access.Subject) (*api.LoadShareResponse, error) {
		if err := access.Decide(tx, who, shareAuthority).Require(access.Read, codes.Denied); err != nil {
			return nil, err
		}
		share, err := keyfile.ShareOf(encoded.Reveal())
		if err != nil {
			return nil, err
		}
		if !bytes.Equal(patternOf(encoded.Reveal()), req.GetPattern()) {
			return nil, codes.Invalid.Because("the share does not match its pattern").
				Try("compare it with the custodian's copy")
		}
		ceremony, err := h.loading(tx, share)
		if err != nil {
			return nil, err
		}
		loaded, err := h.gather(ctx, ceremony, encoded)
		if err != nil {
			return nil, err
		}
		defer loaded.Wipe()
		ceremony.Parts = append(
			ceremony.Parts,
			&api.LoadedPart{Custodian: string(who.ID), Pattern: req.GetPattern(), Confirmed: true},
		)
		gate.Describe(ctx, shareAuthority.Name, fmt.Sprint(share))
		progress, err := h.advance(ctx, tx, ceremony, loaded)
		if err == nil && progress.GetMissing() > 0 {
			err = h.Token.PutSecret(ctx, partsSecret, loaded)
		}
		return &api.LoadShareResponse{Progress: progress}, err
	})
}

// loading returns the ceremony that a share is to join. Shares only let a node catch up
// with a register: a key that no node has dealt could be known to whoever made it.
func (h *Holder) loading(tx *cluster.Tx, share keyfile.Share) (*api.Ceremony, error) {
	witness, ceremony := state.Registers.Get(tx).Witness(hsm.Pattern(share.Key)), state.Ceremonies.Get(tx, h.Name)
	switch {
	case witness == nil:
		return nil, codes.NotFound.Because("master key %s is in no register", share.Key).
			Try("see keyplex mk status; a new key comes from keyplex mk deal")
	case h.holds(witness.Pattern()):
		return nil, codes.Exists.Because("node %s has master key %s already", h.Name, share.Key).
			Try("see in keyplex status which node lacks it, and name that with --node")
	case ceremony == nil:
		return newShareCeremony(h.Name, share), format.Require(tx, format.Second, "a master key in shares")
	case ceremony.GetShares().GetDealing() || !bytes.Equal(ceremony.GetShares().GetMkvp(), share.Key[:]):
		return nil, codes.Exists.Because("another key's ceremony is under way on node %s", h.Name).
			Try("finish it; or " + startAgain)
	}
	return ceremony, nil
}

// advance stores a ceremony, or if no share is missing ends it and puts its key in the token.
func (h *Holder) advance(
	ctx context.Context, tx *cluster.Tx, ceremony *api.Ceremony, joined *secret.Bytes,
) (*api.ShareProgress, error) {
	shares, err := splitShares(joined)
	if err != nil {
		return nil, err
	}
	if missingShares(ceremony) > 0 {
		state.Ceremonies.Put(tx, h.Name, ceremony)
		return progressOf(tx, ceremony), shamir.CheckTogether(shares)
	}
	key, err := shamir.Combine(shares)
	if err != nil {
		return nil, err
	}
	defer key.Wipe()
	state.Ceremonies.Delete(tx, h.Name)
	if _, err := h.install(ctx, tx, key); err != nil {
		return nil, err
	}
	return progressOf(tx, ceremony), nil
}

func missingShares(ceremony *api.Ceremony) uint32 {
	missing := ceremony.GetShares().GetNeeded()
	if ceremony.GetShares().GetDealing() {
		missing = ceremony.GetShares().GetCount()
	}
	for _, part := range ceremony.GetParts() {
		if part.GetConfirmed() {
			missing--
		}
	}
	return missing
}

func progressOf(r cluster.Reader, ceremony *api.Ceremony) *api.ShareProgress {
	return &api.ShareProgress{
		Node:       ceremony.GetNode(),
		Mkvp:       ceremony.GetShares().GetMkvp(),
		Missing:    missingShares(ceremony),
		MasterKeys: describe(r),
	}
}
