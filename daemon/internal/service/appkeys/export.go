package appkeys

import (
	"cmp"
	"context"
	"crypto"
	"crypto/sha256"
	"encoding/pem"
	"fmt"
	"slices"

	"github.com/keyplex/keyplex/daemon/internal/engine"
	"github.com/keyplex/keyplex/daemon/internal/keystore"
	"github.com/keyplex/keyplex/protocol/appkey"
	"github.com/keyplex/keyplex/protocol/appv1"
	"github.com/keyplex/keyplex/protocol/cert"
)

// ExportVersions gives out versions of a key that was made exportable.
func (s *Service) ExportVersions(
	ctx context.Context, req *appv1.ExportVersionsRequest,
) (*appv1.ExportVersionsResponse, error) {
	return serve(ctx, s, req, (*call).export)
}

func (c *call) export(req *appv1.ExportVersionsRequest) (*appv1.ExportVersionsResponse, error) {
	newest, err := c.use(
		req.GetName(),
		keystore.Intent{Operation: keystore.Export, Version: appkey.Version(req.GetVersion())},
	)
	if err != nil {
		return nil, err
	}
	key := c.last
	recipient, err := parseRecipient(req)
	if err != nil {
		return nil, err
	}
	versions := []appkey.Version{newest.Version()}
	if req.GetAndEarlier() {
		versions = firstVersions(key, newest.Version(), maxVersions)
	}

	to := "in the clear"
	if recipient != nil {
		to = fmt.Sprintf("wrapped to the key whose PEM has the SHA-256 %x", sha256.Sum256([]byte(req.GetWrapTo())))
	}
	oldest := versions[len(versions)-1]
	err = c.Gate.RequireApproval(
		c.ctx, c.view, "export key %s (%s), versions %d to %d, %s", key.Name(), key.Label, oldest, versions[0], to,
	)
	if err != nil {
		return nil, err
	}

	reply := &appv1.ExportVersionsResponse{Type: string(key.Type.Name), Derived: key.IsDerived()}
	for _, version := range slices.Backward(versions) {
		material := &appv1.Material{Version: uint32(version)}
		intent := keystore.Intent{Operation: keystore.Export, Version: version}
		if material.Key, err = c.exportOne(key, intent, recipient); err != nil {
			return nil, err
		}
		if intent.OfHMAC = key.HasHMACBeside(c.view, version); intent.OfHMAC {
			if material.HmacKey, err = c.exportOne(key, intent, recipient); err != nil {
				return nil, err
			}
		}
		reply.Versions = append(reply.Versions, material)
	}
	return reply, nil
}

// exportOne wraps the key to the recipient, unless that is nil.
func (c *call) exportOne(key *keystore.Key, intent keystore.Intent, recipient *engine.Recipient) ([]byte, error) {
	grant, err := keystore.UseVersion(c.view, c.who, key, intent)
	if err != nil {
		return nil, err
	}
	detail := fmt.Sprintf("version=%d hmac_key=%t wrapped=%t", intent.Version, intent.OfHMAC, recipient != nil)
	material, err := c.Engine.ExportVersion(c.ctx, grant.About("", detail))
	if err != nil || recipient == nil {
		return material, err
	}
	return recipient.Wrap(material)
}

// parseRecipient returns nil if the export is not to be wrapped.
func parseRecipient(req *appv1.ExportVersionsRequest) (*engine.Recipient, error) {
	if req.GetWrapTo() == "" {
		return nil, nil
	}
	hash, err := appkey.ParseHash(req.GetWrappingHash())
	if err != nil {
		return nil, err
	}
	var public cert.PublicKey
	if block, _ := pem.Decode([]byte(req.GetWrapTo())); block != nil {
		public = block.Bytes
	}
	return engine.NewRecipient(public, cmp.Or(hash, crypto.SHA256))
}
