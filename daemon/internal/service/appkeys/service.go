// Package appkeys serves the keys of applications: their versions and rights, and
// calls that leave the caller no nonce to choose and no version to remember.
package appkeys

import (
	"cmp"
	"context"
	"strings"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/engine"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/keystore"
	"github.com/keyplex/keyplex/protocol/appkey"
	"github.com/keyplex/keyplex/protocol/appv1"
)

// Service implements [appv1.AppKeyServiceHandler].
type Service struct {
	Gate   *gate.Gate
	Engine *engine.Engine
	// Refuser explains and audits what is refused within a batch.
	Refuser gate.Refuser

	// lenient is set for [Transit].
	lenient bool
}

// maxVersions is how many versions one call lists, exports or tries.
const maxVersions = 1000

// GetKey describes a key to a user who has any right to it.
func (s *Service) GetKey(ctx context.Context, req *appv1.GetKeyRequest) (*appv1.GetKeyResponse, error) {
	c, err := s.begin(ctx)
	if err != nil {
		return nil, err
	}
	key, err := c.find(req.GetName())
	if err != nil {
		return nil, err
	}
	limit := min(cmp.Or(int(req.GetMaxVersions()), maxVersions), maxVersions)
	return &appv1.GetKeyResponse{Key: s.describe(c.view, c.who, key, appkey.Version(req.GetVersion()), limit)}, nil
}

// ListKeys lists the keys with free names that GetKey would describe.
func (s *Service) ListKeys(ctx context.Context, req *appv1.ListKeysRequest) (*appv1.ListKeysResponse, error) {
	view, who, err := s.Gate.Read(ctx)
	if err != nil {
		return nil, err
	}
	keys, next, err := keystore.List(
		view,
		who,
		keystore.Listing{Named: true, Prefix: req.GetPrefix(), Token: req.GetPageToken()},
	)
	if err != nil {
		return nil, err
	}
	reply := &appv1.ListKeysResponse{NextPageToken: next}
	for _, key := range keys {
		if strings.HasPrefix(key.Name(), req.GetPrefix()) { // the keystore ignores case
			reply.Keys = append(reply.Keys, s.describeLatest(view, who, key))
		}
	}
	return reply, nil
}

func (s *Service) describeLatest(r cluster.Reader, who access.Subject, key *keystore.Key) *appv1.Key {
	return s.describe(r, who, key, appkey.Latest, 1)
}

// describe returns a key with some of its versions, and with any use that this node has not committed yet.
func (s *Service) describe(
	r cluster.Reader, who access.Subject, key *keystore.Key, from appkey.Version, limit int,
) *appv1.Key {
	described := key.DescribeApp(r, who)
	for _, version := range firstVersions(key, from, limit) {
		described.Versions = append(described.Versions, key.DescribeVersion(r, version))
	}
	at, pending := s.Engine.LastUse(key.ID)
	if pending && at.After(key.Created()) && at.Unix() > described.GetLastUsed().GetSeconds() {
		described.LastUsed = &timestamppb.Timestamp{Seconds: at.Unix()}
	}
	return described
}

// firstVersions returns up to so many of the versions that may be used, from one of them downwards.
func firstVersions(key *keystore.Key, from appkey.Version, limit int) (versions []appkey.Version) {
	for version := range key.Versions(from) {
		if len(versions) == limit {
			break
		}
		versions = append(versions, version)
	}
	return versions
}
