package appkeys

import (
	"cmp"
	"context"
	"fmt"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/engine"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/keystore"
	"github.com/keyplex/keyplex/protocol/appkey"
	"github.com/keyplex/keyplex/protocol/appv1"
)

// RotateKey gives a key a new version.
func (s *Service) RotateKey(ctx context.Context, req *appv1.RotateKeyRequest) (*appv1.RotateKeyResponse, error) {
	var next successor
	return gate.Write(ctx, s.Gate, func(tx *cluster.Tx, who access.Subject) (*appv1.RotateKeyResponse, error) {
		key, err := keystore.FindAppKey(tx, who, req.GetName(), keystore.Suspend)
		if err != nil {
			return nil, err
		}
		if err := key.CheckState(tx, keystore.Encrypt); err != nil {
			return nil, err
		}
		if err := key.AddVersions(ctx, tx, who.ID, next.of(s.Engine, key)); err != nil {
			return nil, err
		}
		gate.Describe(ctx, key.Name(), fmt.Sprintf("version=%d", key.Latest()))
		return &appv1.RotateKeyResponse{Key: s.describeLatest(tx, who, key)}, nil
	})
}

// A successor keeps the source of a key's next version while a transaction runs again.
type successor struct {
	keyType *keystore.Type
	source  *keystore.VersionSource
}

func (n *successor) of(e *engine.Engine, key *keystore.Key) *keystore.VersionSource {
	if n.keyType != key.Type {
		n.keyType, n.source = key.Type, e.GenerateVersion(key.Type, key.SecretLength())
	}
	return n.source
}

// ConfigureKey changes what can be changed of a key, all or nothing.
func (s *Service) ConfigureKey(
	ctx context.Context, req *appv1.ConfigureKeyRequest,
) (*appv1.ConfigureKeyResponse, error) {
	return gate.Write(ctx, s.Gate, func(tx *cluster.Tx, who access.Subject) (*appv1.ConfigureKeyResponse, error) {
		key, err := keystore.FindAppKey(tx, who, req.GetName(), keystore.Suspend)
		if err != nil {
			return nil, err
		}
		before := key.DescribeApp(tx, who)
		if err := configure(tx, who, key, before, req); err != nil {
			return nil, err
		}
		after := s.describeLatest(tx, who, key)
		gate.Describe(
			ctx,
			before.GetName(),
			fmt.Sprintf("name=%s min_decrypt=%d min_encrypt=%d rotate_every=%v deletion_allowed=%t",
				after.GetName(), after.GetMinDecryptVersion(), after.GetMinEncryptVersion(),
				after.GetRotateEvery().AsDuration(), after.GetDeletionAllowed()),
		)
		return &appv1.ConfigureKeyResponse{Key: after}, nil
	})
}

func configure(
	tx *cluster.Tx, who access.Subject, key *keystore.Key, before *appv1.Key, req *appv1.ConfigureKeyRequest,
) error {
	if req.MinDecryptVersion != nil || req.MinEncryptVersion != nil {
		decrypt := cmp.Or(req.MinDecryptVersion, &before.MinDecryptVersion)
		encrypt := cmp.Or(req.MinEncryptVersion, &before.MinEncryptVersion)
		if err := key.SetMinimums(tx, who, appkey.Version(*decrypt), appkey.Version(*encrypt)); err != nil {
			return err
		}
	}
	if req.GetRotateEvery() != nil {
		if err := key.RotateEvery(tx, req.GetRotateEvery().AsDuration()); err != nil {
			return err
		}
	}
	if req.DeletionAllowed != nil {
		if err := key.AllowDeletion(tx, req.GetDeletionAllowed()); err != nil {
			return err
		}
	}
	if req.NewName == nil {
		return nil
	}
	name, err := appkey.ParseName(req.GetNewName())
	if err != nil {
		return err
	}
	return key.Rename(tx, who, name)
}

// TrimKey has old versions destroyed, after a waiting time.
func (s *Service) TrimKey(ctx context.Context, req *appv1.TrimKeyRequest) (*appv1.TrimKeyResponse, error) {
	return gate.Write(ctx, s.Gate, func(tx *cluster.Tx, who access.Subject) (*appv1.TrimKeyResponse, error) {
		key, err := keystore.FindAppKey(tx, who, req.GetName(), keystore.Delete)
		if err != nil {
			return nil, err
		}
		wait := keystore.DefaultWait
		if req.GetWait() != nil {
			wait = req.GetWait().AsDuration()
		}
		if err := key.Trim(tx, appkey.Version(req.GetMinAvailableVersion()), wait); err != nil {
			return nil, err
		}
		if wait < keystore.DefaultWait {
			const act = "destroy the versions of %s below %d after %v"
			err := s.Gate.RequireApproval(ctx, tx, act, key.Identity(), req.GetMinAvailableVersion(), wait)
			if err != nil {
				return nil, err
			}
		}
		gate.Describe(ctx, key.Name(), fmt.Sprintf("keep_from=%d wait=%v", req.GetMinAvailableVersion(), wait))
		return &appv1.TrimKeyResponse{Key: s.describeLatest(tx, who, key)}, nil
	})
}
