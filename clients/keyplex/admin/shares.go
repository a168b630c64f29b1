package admin

import (
	"context"

	"github.com/keyplex/keyplex/clients/internal/direct"
	"github.com/keyplex/keyplex/clients/internal/link"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/keyfile"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// ShareProgress says how far a ceremony of shares is.
type ShareProgress struct {
	Node names.Node `json:"node"`
	// MKVP is the pattern of the master key.
	MKVP keyplex.Hex `json:"mkvp"`
	// Missing is how many shares are still to be taken, or loaded. With none, the node has the key.
	Missing int `json:"missing"`
}

func progressOf(p *api.ShareProgress) ShareProgress {
	return ShareProgress{Node: names.Node(p.GetNode()), MKVP: p.GetMkvp(), Missing: int(p.GetMissing())}
}

// atCeremony returns the service of shares, and a context whose calls go to the named node,
// or with none named to the one that holds a ceremony.
func atCeremony(
	ctx context.Context, c *keyplex.Client, node names.Node,
) (context.Context, api.ShareServiceClient, error) {
	masterKeys := direct.Service(c, api.NewMasterKeyServiceClient)
	cluster := direct.Service(c, api.NewClusterServiceClient)
	ctx, err := link.AimCeremony(ctx, masterKeys, cluster, node)
	return ctx, direct.Service(c, api.NewShareServiceClient), err
}

// DealShares has a node make a new master key that any needed of count shares restore.
// It takes an administrator, who learns nothing of the key. The node may be left out.
func DealShares(ctx context.Context, c *keyplex.Client, needed, count int, node names.Node) (ShareProgress, error) {
	if err := keyfile.CheckThreshold(needed, count); err != nil {
		return ShareProgress{}, err
	}
	ctx, service, err := atCeremony(ctx, c, node)
	if err != nil {
		return ShareProgress{}, err
	}
	reply, err := service.DealShares(ctx, &api.DealSharesRequest{Needed: uint32(needed), Count: uint32(count)})
	return progressOf(reply.GetProgress()), err
}

// TakeShare returns the caller's share of the key that is being dealt. The caller stores it,
// calls [ConfirmShare], and wipes its value. Until then this returns the same share again.
func TakeShare(ctx context.Context, c *keyplex.Client) (keyfile.Share, error) {
	ctx, service, err := atCeremony(ctx, c, "")
	if err != nil {
		return keyfile.Share{}, err
	}
	reply, err := service.TakeShare(ctx, &api.TakeShareRequest{})
	if err != nil {
		return keyfile.Share{}, err
	}
	return keyfile.ShareOf(reply.GetShare())
}

// ConfirmShare says that the share with this pattern is safely stored, after which the cluster
// hands it out no more. With the last, the key goes to the new register.
func ConfirmShare(ctx context.Context, c *keyplex.Client, pattern keyfile.Pattern) (ShareProgress, error) {
	ctx, service, err := atCeremony(ctx, c, "")
	if err != nil {
		return ShareProgress{}, err
	}
	reply, err := service.ConfirmShare(ctx, &api.ConfirmShareRequest{Pattern: pattern[:]})
	return progressOf(reply.GetProgress()), err
}

// LoadShare gives a share to a node that lacks its master key. With no node named,
// it goes to the one that has the earlier shares.
func LoadShare(ctx context.Context, c *keyplex.Client, share keyfile.Share, node names.Node) (ShareProgress, error) {
	ctx, service, err := atCeremony(ctx, c, node)
	if err != nil {
		return ShareProgress{}, err
	}
	encoded, pattern := share.Bytes(), share.Pattern()
	defer clear(encoded)
	reply, err := service.LoadShare(ctx, &api.LoadShareRequest{Share: encoded, Pattern: pattern[:]})
	return progressOf(reply.GetProgress()), err
}
