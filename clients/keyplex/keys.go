package keyplex

import (
	"context"
	"iter"
	"time"

	"github.com/keyplex/keyplex/protocol/appkey"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// Protection says how far from the token a data set's key may travel. All
// three give the same ciphertext. Empty means what the label's profile says,
// and for a label that has none, [ProtectDaemon].
type Protection string

// The protections, from the strictest to the fastest.
const (
	// ProtectToken has the token itself encrypt the data.
	ProtectToken Protection = "token"
	// ProtectDaemon has a node encrypt the data in its own memory.
	ProtectDaemon Protection = "daemon"
	// ProtectAgent gives the client each data set's own key while it is open.
	ProtectAgent Protection = "agent"
)

var protections = vocabulary[Protection, api.Protection]{"protection", map[api.Protection]Protection{
	api.Protection_PROTECTION_UNSPECIFIED: "",
	api.Protection_PROTECTION_TOKEN:       ProtectToken,
	api.Protection_PROTECTION_DAEMON:      ProtectDaemon,
	api.Protection_PROTECTION_AGENT:       ProtectAgent,
}}

// Purpose is what a key serves, and it serves nothing else.
type Purpose string

// The purposes.
const (
	// ForDataSets is that of the keys that [Client.GenerateKey] makes.
	ForDataSets Purpose = "data sets"
	// ForApplications is that of the keys of package appkeys, and of the stored keys of [Crypto].
	ForApplications Purpose = "applications"
	// ForCertificate is that of a certificate's private key.
	ForCertificate Purpose = "certificate"
)

var purposes = map[api.Purpose]Purpose{
	api.Purpose_PURPOSE_UNSPECIFIED:  ForDataSets,
	api.Purpose_PURPOSE_APPLICATIONS: ForApplications,
	api.Purpose_PURPOSE_CERTIFICATE:  ForCertificate,
}

// Key describes a key of any kind. The calls that show, protect, archive, delete and
// undelete a key take its Label or its ID.
type Key struct {
	// Label is the free name of a key that has one, and OWNER/CERTIFICATE for a certificate's key that has no label.
	Label      names.KeyLabel `json:"label"`
	Algorithm  string         `json:"algorithm"`
	Protection Protection     `json:"protection"`
	// CheckValue is the start of the encryption of a zero block.
	CheckValue Hex `json:"check_value"`
	// MKVP is the pattern of the master key that wraps it.
	MKVP     Hex       `json:"mkvp"`
	Imported bool      `json:"imported"`
	Creator  names.ID  `json:"creator"`
	Created  time.Time `json:"created"`
	// Profile is the CSFKEYS profile that says who may use it.
	Profile names.Profile `json:"profile"`
	// LastUsed is when it was last used, or zero if it never was.
	LastUsed time.Time `json:"last_used,omitzero"`
	// Archived is zero unless the key is archived.
	Archived time.Time `json:"archived,omitzero"`
	// Destruction is when a deleted key will be gone for good.
	Destruction time.Time `json:"destruction,omitzero"`

	Purpose Purpose `json:"purpose"`
	// Disabled is zero unless the key is disabled.
	Disabled time.Time `json:"disabled,omitzero"`
	// Usage is the one thing that a stored key may do, such as data or sign.
	Usage string `json:"usage,omitempty"`
	// Certificate is the OWNER/CERTIFICATE whose key it is.
	Certificate string `json:"certificate,omitempty"`
	// ID tells a deleted key from others that have had its name.
	ID names.KeyLabel `json:"id,omitempty"`
	// Type and Version, which is the newest, are those of an application's key.
	Type    appkey.Type    `json:"type,omitempty"`
	Version appkey.Version `json:"version,omitempty"`
	// ProfileLabel is the label by which profiles know a key whose Label is a free name.
	ProfileLabel names.KeyLabel `json:"profile_label,omitempty"`
	// Restriction says why a key of KMIP's cannot do all its work, as before it is activated or once it is revoked.
	Restriction string `json:"restriction,omitempty"`
	// Warning comes only from the call that made it, and says whom an earlier profile of its label admits.
	Warning string `json:"warning,omitempty"`
}

// KeyOf converts the API's description of a key. It is for the callers of [Service].
func KeyOf(k *api.Key) Key {
	return Key{
		Warning:      k.GetWarning(),
		Restriction:  k.GetRestriction(),
		Type:         appkey.Type(k.GetType()),
		Version:      appkey.Version(k.GetVersion()),
		ProfileLabel: names.KeyLabel(k.GetProfileLabel()),
		Purpose:      purposes[k.GetPurpose()],
		Disabled:     timeOf(k.GetDisabled()),
		Usage:        k.GetUsage(),
		Certificate:  k.GetCertificate(),
		ID:           names.KeyLabel(k.GetId()),
		Label:        names.KeyLabel(k.GetLabel()),
		Algorithm:    k.GetAlgorithm(),
		Protection:   protections.words[k.GetProtection()],
		CheckValue:   k.GetCheckValue(),
		MKVP:         k.GetMkvp(),
		Imported:     k.GetImported(),
		Creator:      names.ID(k.GetCreator()),
		Created:      timeOf(k.GetCreated()),
		Profile:      names.Profile(k.GetProfile()),
		LastUsed:     timeOf(k.GetLastUsed()),
		Archived:     timeOf(k.GetArchived()),
		Destruction:  timeOf(k.GetDestruction()),
	}
}

// GenerateKey has a token make an AES-256 key. If no profile covers the label,
// it gets one that lets the caller use it.
func (c *Client) GenerateKey(ctx context.Context, label names.KeyLabel, p Protection) (Key, error) {
	protection, err := protections.number(p)
	if err != nil {
		return Key{}, err
	}
	reply, err := c.link.Keys.GenerateKey(ctx, &api.GenerateKeyRequest{Label: string(label), Protection: protection})
	return KeyOf(reply.GetKey()), err
}

// ImportKey is [Client.GenerateKey] for 32 bytes that were made elsewhere.
func (c *Client) ImportKey(ctx context.Context, label names.KeyLabel, material []byte, p Protection) (Key, error) {
	protection, err := protections.number(p)
	if err != nil {
		return Key{}, err
	}
	reply, err := c.link.Keys.ImportKey(ctx, &api.ImportKeyRequest{Label: string(label), Protection: protection, Material: material})
	return KeyOf(reply.GetKey()), err
}

// Key describes one key.
func (c *Client) Key(ctx context.Context, label names.KeyLabel) (Key, error) {
	reply, err := c.link.Keys.GetKey(ctx, &api.GetKeyRequest{Label: string(label)})
	return KeyOf(reply.GetKey()), err
}

// Keys yields in order the keys for data sets that the user may see and whose labels start with prefix.
func (c *Client) Keys(ctx context.Context, prefix string) iter.Seq2[Key, error] {
	return paged(func(token string) ([]Key, string, error) {
		reply, err := c.link.Keys.ListKeys(ctx, &api.ListKeysRequest{Prefix: prefix, PageToken: token})
		return convert(reply.GetKeys(), KeyOf), reply.GetNextPageToken(), err
	})
}

// ProtectKey changes a key's protection. No data needs rewriting.
func (c *Client) ProtectKey(ctx context.Context, label names.KeyLabel, p Protection) (Key, error) {
	protection, err := protections.number(p)
	if err != nil {
		return Key{}, err
	}
	reply, err := c.link.Keys.ProtectKey(ctx, &api.ProtectKeyRequest{Label: string(label), Protection: protection})
	return KeyOf(reply.GetKey()), err
}
