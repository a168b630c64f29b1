package keyplex

import (
	"context"
	"iter"
	"time"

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

// Key describes a data key. The key itself never leaves the cluster's tokens.
type Key struct {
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
	// LastUsed is when data was last opened with it, or zero if none was.
	LastUsed time.Time `json:"last_used,omitzero"`
	// Archived is zero unless the key is archived.
	Archived time.Time `json:"archived,omitzero"`
	// Destruction is when a deleted key will be gone for good.
	Destruction time.Time `json:"destruction,omitzero"`
}

func keyOf(k *api.Key) Key {
	return Key{
		Label:       names.KeyLabel(k.GetLabel()),
		Algorithm:   k.GetAlgorithm(),
		Protection:  protections.words[k.GetProtection()],
		CheckValue:  k.GetCheckValue(),
		MKVP:        k.GetMkvp(),
		Imported:    k.GetImported(),
		Creator:     names.ID(k.GetCreator()),
		Created:     timeOf(k.GetCreated()),
		Profile:     names.Profile(k.GetProfile()),
		LastUsed:    timeOf(k.GetLastUsed()),
		Archived:    timeOf(k.GetArchived()),
		Destruction: timeOf(k.GetDestruction()),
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
	return keyOf(reply.GetKey()), err
}

// ImportKey is [Client.GenerateKey] for 32 bytes that were made elsewhere.
func (c *Client) ImportKey(ctx context.Context, label names.KeyLabel, material []byte, p Protection) (Key, error) {
	protection, err := protections.number(p)
	if err != nil {
		return Key{}, err
	}
	reply, err := c.link.Keys.ImportKey(ctx, &api.ImportKeyRequest{Label: string(label), Protection: protection, Material: material})
	return keyOf(reply.GetKey()), err
}

// Key describes one key.
func (c *Client) Key(ctx context.Context, label names.KeyLabel) (Key, error) {
	reply, err := c.link.Keys.GetKey(ctx, &api.GetKeyRequest{Label: string(label)})
	return keyOf(reply.GetKey()), err
}

// Keys yields in order the keys that the user may see and whose labels start with prefix.
func (c *Client) Keys(ctx context.Context, prefix string) iter.Seq2[Key, error] {
	return paged(func(token string) ([]Key, string, error) {
		reply, err := c.link.Keys.ListKeys(ctx, &api.ListKeysRequest{Prefix: prefix, PageToken: token})
		return convert(reply.GetKeys(), keyOf), reply.GetNextPageToken(), err
	})
}

// ProtectKey changes a key's protection. No data needs rewriting.
func (c *Client) ProtectKey(ctx context.Context, label names.KeyLabel, p Protection) (Key, error) {
	protection, err := protections.number(p)
	if err != nil {
		return Key{}, err
	}
	reply, err := c.link.Keys.ProtectKey(ctx, &api.ProtectKeyRequest{Label: string(label), Protection: protection})
	return keyOf(reply.GetKey()), err
}
