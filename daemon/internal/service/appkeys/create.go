package appkeys

import (
	"cmp"
	"context"
	"crypto"
	"encoding/pem"
	"fmt"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/engine"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/keystore"
	"github.com/keyplex/keyplex/protocol/appkey"
	"github.com/keyplex/keyplex/protocol/appv1"
	"github.com/keyplex/keyplex/protocol/codes"
)

// maxImported is how many versions one commit takes in.
const maxImported = 100

// CreateKey has the token make a key's first version.
func (s *Service) CreateKey(ctx context.Context, req *appv1.CreateKeyRequest) (*appv1.CreateKeyResponse, error) {
	var first *keystore.VersionSource // outlives a transaction that has to run again
	return gate.Write(ctx, s.Gate, func(tx *cluster.Tx, who access.Subject) (*appv1.CreateKeyResponse, error) {
		spec, err := parseSpec(req.GetName(), req.GetType(), req.GetSettings())
		if err != nil {
			return nil, err
		}
		size := int(req.GetHmacBytes())
		if size != 0 && (spec.Type != keystore.HMACKey || size < engine.MinHMACBytes || size > engine.MaxHMACBytes) {
			return nil, codes.Invalid.Because("a key of type %s cannot have %d bytes", spec.Type.Name, size).
				Try("give a size only to an HMAC key, from %d to %d", engine.MinHMACBytes, engine.MaxHMACBytes)
		}
		if first == nil {
			first = s.Engine.GenerateVersion(spec.Type, size)
		}
		key, err := keystore.AddNamedKey(ctx, tx, who, spec, first)
		if err != nil {
			return nil, err
		}
		described := s.describeLatest(tx, who, key)
		gate.Describe(ctx, key.Name(), summarize(described))
		return &appv1.CreateKeyResponse{Key: described}, nil
	})
}

func parseSpec(name, keyType string, settings *appv1.Settings) (spec keystore.NamedSpec, err error) {
	spec = keystore.NamedSpec{
		Protection: settings.GetProtection(), Exportable: settings.GetExportable(), Derived: settings.GetDerived(),
		RotateEvery: settings.GetRotateEvery().AsDuration(), Tags: settings.GetTags(),
	}
	if spec.Name, err = appkey.ParseName(name); err != nil {
		return spec, err
	}
	spec.Type, err = keystore.ParseType(keyType)
	return spec, err
}

// summarize says in an audit record what a key is.
func summarize(key *appv1.Key) string {
	return fmt.Sprintf("type=%s version=%d protection=%s exportable=%t label=%s",
		key.GetType(), key.GetLatestVersion(), gate.Word(key.GetProtection()), key.GetExportable(), key.GetLabel())
}

// ImportVersions makes a key from material that was made elsewhere, or adds to one.
func (s *Service) ImportVersions(
	ctx context.Context, req *appv1.ImportVersionsRequest,
) (*appv1.ImportVersionsResponse, error) {
	for _, m := range req.GetVersions() {
		gate.WipeAfterReply(ctx, m.GetKey())
		gate.WipeAfterReply(ctx, m.GetHmacKey())
	}
	return gate.Write(ctx, s.Gate, func(tx *cluster.Tx, who access.Subject) (*appv1.ImportVersionsResponse, error) {
		if n := len(req.GetVersions()); n == 0 || n > maxImported {
			return nil, codes.Invalid.Because("the import has %d versions", n).
				Try("give from 1 to %d, and append the rest", maxImported)
		}
		do := s.importNew
		if req.GetAppend() {
			do = s.importMore
		}
		key, err := do(ctx, tx, who, req)
		if err != nil {
			return nil, err
		}
		described := s.describeLatest(tx, who, key)
		gate.Describe(ctx, key.Name(), summarize(described))
		return &appv1.ImportVersionsResponse{Key: described}, nil
	})
}

func (s *Service) importNew(
	ctx context.Context, tx *cluster.Tx, who access.Subject, req *appv1.ImportVersionsRequest,
) (*keystore.Key, error) {
	spec, err := parseSpec(req.GetName(), req.GetType(), req.GetSettings())
	if err != nil {
		return nil, err
	}
	if err := keystore.AuthorizeName(tx, who, spec.Name); err != nil {
		return nil, err
	}
	spec.First = max(appkey.Version(req.GetVersions()[0].GetVersion()), 1)
	versions, err := s.sources(ctx, tx, req, spec.Type, spec.First)
	if err != nil {
		return nil, err
	}
	return keystore.AddNamedKey(ctx, tx, who, spec, versions...)
}

func (s *Service) importMore(
	ctx context.Context, tx *cluster.Tx, who access.Subject, req *appv1.ImportVersionsRequest,
) (*keystore.Key, error) {
	key, err := keystore.FindAppKey(tx, who, req.GetName(), keystore.Suspend)
	if err != nil {
		return nil, err
	}
	described := key.DescribeApp(tx, who)
	needed := key.Type.Usages
	if key.Algorithm.Spec.Type.Elliptic() {
		needed |= appkey.Decrypt // for key agreement
	}
	switch lacking := needed &^ key.RightsOf(tx, who); {
	case !key.IsNamed() || !described.GetImported():
		return nil, codes.Unsuitable.Because("key %s was not imported under a free name, so no version of it can be", key.Name()).
			Try("rotate it, or import under another name")
	case req.GetSettings() != nil || req.GetType() != "" && req.GetType() != described.GetType():
		return nil, codes.Invalid.Because("key %s has its type, %s, and its settings", key.Name(), key.Type.Name).
			Try("leave them out")
	case lacking != 0:
		// Whoever knows a version can do all that the key can.
		return nil, codes.Denied.Because("to import a version of key %s, %s also needs the rights %s", key.Name(), who.ID, lacking).
			Try("ask an administrator to grant them")
	}
	versions, err := s.sources(ctx, tx, req, key.Type, key.Latest()+1)
	if err != nil {
		return nil, err
	}
	return key, key.AddVersions(ctx, tx, who.ID, versions...)
}

// sources checks the versions of an import, of which the first is to have a number.
func (s *Service) sources(
	ctx context.Context, r cluster.Reader, req *appv1.ImportVersionsRequest, t *keystore.Type, first appkey.Version,
) (versions []*keystore.VersionSource, _ error) {
	for i, m := range req.GetVersions() {
		if next := uint32(first) + uint32(i); m.GetVersion() != 0 && m.GetVersion() != next {
			return nil, codes.Invalid.Because("version %d stands where version %d is due", m.GetVersion(), next).
				Try("give the versions in order, with no gap")
		}
		key, err := s.unwrap(ctx, r, req, m.GetKey())
		if err != nil {
			return nil, err
		}
		hmacKey, err := s.unwrap(ctx, r, req, m.GetHmacKey())
		if err != nil {
			return nil, err
		}
		version, err := s.Engine.ImportVersion(ctx, t, key, hmacKey)
		if err != nil {
			return nil, err
		}
		versions = append(versions, version)
	}
	return versions, nil
}

func (s *Service) unwrap(
	ctx context.Context, r cluster.Reader, req *appv1.ImportVersionsRequest, material []byte,
) ([]byte, error) {
	if !req.GetWrapped() || len(material) == 0 {
		return material, nil
	}
	hash, err := appkey.ParseHash(req.GetWrappingHash())
	if err != nil {
		return nil, err
	}
	grant, err := keystore.UnwrapForImport(r)
	if err != nil {
		return nil, err
	}
	return s.Engine.Unwrap(ctx, grant, cmp.Or(hash, crypto.SHA256), material)
}

// GetWrappingKey returns the cluster's key for imports to any user. The first call makes it.
func (s *Service) GetWrappingKey(
	ctx context.Context, _ *appv1.GetWrappingKeyRequest,
) (*appv1.GetWrappingKeyResponse, error) {
	reply := func(r cluster.Reader) *appv1.GetWrappingKeyResponse {
		block := &pem.Block{Type: "PUBLIC KEY", Bytes: keystore.WrappingPublic(r)}
		return &appv1.GetWrappingKeyResponse{PublicKey: string(pem.EncodeToMemory(block))}
	}
	view, _, err := s.Gate.Read(ctx)
	if err != nil {
		return nil, err
	}
	if keystore.WrappingPublic(view) != nil {
		return reply(view), nil
	}
	source := s.Engine.GenerateVersion(keystore.WrappingType, 0).Key
	return gate.Write(ctx, s.Gate, func(tx *cluster.Tx, _ access.Subject) (*appv1.GetWrappingKeyResponse, error) {
		if err := keystore.AddWrappingKey(ctx, tx, source); err != nil {
			return nil, err
		}
		return reply(tx), nil
	})
}
