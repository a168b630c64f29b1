// Package appkeys uses the keys that a Keyplex cluster keeps for applications.
//
// A key has a name and numbered versions. What it encrypts names its version, so a
// program goes on working when the key is rotated. The node chooses every nonce.
//
//	orders := appkeys.Named(client, "orders")
//	ciphertext, err := orders.Encrypt(ctx, card, appkeys.Binding{AssociatedData: orderID})
//
// A key is disabled, deleted and undeleted as any other, with its name for the label.
package appkeys

import (
	"context"
	"iter"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/keyplex/keyplex/clients/internal/direct"
	"github.com/keyplex/keyplex/clients/internal/paging"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/appkey"
	"github.com/keyplex/keyplex/protocol/appv1"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// Key is a handle of the key of one name. It holds no secret, and is safe for concurrent use.
// Goroutines that share a handle encrypt and decrypt fastest, since their calls share requests.
type Key struct {
	service appv1.AppKeyServiceClient
	name    string
	version uint32
	crowd   *crowd
}

// Named returns the handle of a key, without asking whether there is one.
func Named(c *keyplex.Client, name appkey.Name) Key {
	service := serviceOf(c)
	return Key{service: service, name: string(name), crowd: newCrowd(service)}
}

// At returns a handle that uses one version, where the other would use the newest or try each.
func (k Key) At(version appkey.Version) Key {
	k.version = uint32(version)
	return k
}

func serviceOf(c *keyplex.Client) appv1.AppKeyServiceClient {
	return direct.Service(c, appv1.NewAppKeyServiceClient)
}

// Info describes a key.
type Info struct {
	Name appkey.Name `json:"name"`
	// Label never changes, and can stand for the name. Security profiles know the key by it.
	Label      names.KeyLabel     `json:"label"`
	Type       appkey.Type        `json:"type"`
	Protection keyplex.Protection `json:"protection"`
	Exportable bool               `json:"exportable"`
	Derived    bool               `json:"derived"`
	Imported   bool               `json:"imported"`
	// Usages are what the key can do, and Rights what the caller may.
	Usages appkey.Rights `json:"usages"`
	Rights appkey.Rights `json:"rights"`

	Latest appkey.Version `json:"latest_version"`
	// MinDecrypt is the oldest version that may be used at all. MinEncrypt is the
	// oldest that may encrypt or sign, or 0 if that is the same.
	MinDecrypt appkey.Version `json:"min_decrypt_version"`
	MinEncrypt appkey.Version `json:"min_encrypt_version"`
	// The versions below MinAvailable are trimmed. They are destroyed at TrimTime, or have been if that is zero.
	MinAvailable appkey.Version `json:"min_available_version"`
	TrimTime     time.Time      `json:"trim_time,omitzero"`
	RotateEvery  time.Duration  `json:"rotate_every_ns,omitzero"`
	NextRotation time.Time      `json:"next_rotation,omitzero"`

	Creator  names.ID  `json:"creator"`
	Created  time.Time `json:"created"`
	Disabled time.Time `json:"disabled,omitzero"`
	LastUsed time.Time `json:"last_used,omitzero"`
	// Versions are newest first. [Key.Versions] gives many, and the other calls one.
	Versions []Version `json:"versions"`
}

// Version describes one version of a key.
type Version struct {
	Number  appkey.Version `json:"version"`
	Created time.Time      `json:"created"`
	// PublicKey is in PEM. A symmetric key has none.
	PublicKey string `json:"public_key,omitempty"`
}

var protections = map[keyplex.Protection]api.Protection{
	"":                    api.Protection_PROTECTION_UNSPECIFIED,
	keyplex.ProtectToken:  api.Protection_PROTECTION_TOKEN,
	keyplex.ProtectDaemon: api.Protection_PROTECTION_DAEMON,
}

func infoOf(k *appv1.Key) Info {
	info := Info{
		Name: appkey.Name(k.GetName()), Label: names.KeyLabel(k.GetLabel()), Type: appkey.Type(k.GetType()),
		Exportable: k.GetExportable(), Derived: k.GetDerived(), Imported: k.GetImported(),
		Usages: knownRights(k.GetUsages()), Rights: knownRights(k.GetRights()),
		Latest:     appkey.Version(k.GetLatestVersion()),
		MinDecrypt: appkey.Version(k.GetMinDecryptVersion()), MinEncrypt: appkey.Version(k.GetMinEncryptVersion()),
		MinAvailable: appkey.Version(k.GetMinAvailableVersion()), TrimTime: timeOf(k.GetTrimTime()),
		RotateEvery: k.GetRotateEvery().AsDuration(), NextRotation: timeOf(k.GetNextRotation()),
		Creator: names.ID(k.GetCreator()), Created: timeOf(k.GetCreated()),
		Disabled: timeOf(k.GetDisabled()), LastUsed: timeOf(k.GetLastUsed()),
	}
	for word, number := range protections {
		if number == k.GetProtection() {
			info.Protection = word
		}
	}
	for _, v := range k.GetVersions() {
		version := Version{
			Number:    appkey.Version(v.GetVersion()),
			Created:   timeOf(v.GetCreated()),
			PublicKey: v.GetPublicKey(),
		}
		info.Versions = append(info.Versions, version)
	}
	return info
}

// knownRights passes over the rights of a later release.
func knownRights(words []string) (rights appkey.Rights) {
	for _, word := range words {
		right, _ := appkey.ParseRights([]string{word})
		rights |= right
	}
	return rights
}

func timeOf(t *timestamppb.Timestamp) time.Time {
	if t == nil {
		return time.Time{}
	}
	return t.AsTime()
}

// Info describes the key and one of its versions.
func (k Key) Info(ctx context.Context) (Info, error) {
	reply, err := k.service.GetKey(ctx, &appv1.GetKeyRequest{Name: k.name, Version: k.version, MaxVersions: 1})
	info := infoOf(reply.GetKey())
	if err == nil && k.version != 0 && (len(info.Versions) == 0 || uint32(info.Versions[0].Number) != k.version) {
		err = codes.Invalid.Because("key %s has no version %d that may be used", k.name, k.version).
			Try("choose one from %d to %d", info.MinDecrypt, info.Latest)
	}
	return info, err
}

// Versions describes the key and up to 1,000 versions, from the handle's downwards.
func (k Key) Versions(ctx context.Context) (Info, error) {
	reply, err := k.service.GetKey(ctx, &appv1.GetKeyRequest{Name: k.name, Version: k.version})
	return infoOf(reply.GetKey()), err
}

// List yields the keys to which the caller has any right, and whose names start with prefix.
func List(ctx context.Context, c *keyplex.Client, prefix string) iter.Seq2[Info, error] {
	return paging.All(infoOf, func(token string) ([]*appv1.Key, string, error) {
		reply, err := serviceOf(c).ListKeys(ctx, &appv1.ListKeysRequest{Prefix: prefix, PageToken: token})
		return reply.GetKeys(), reply.GetNextPageToken(), err
	})
}
