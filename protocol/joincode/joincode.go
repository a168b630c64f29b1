// Package joincode is the secret with which one new node joins a cluster.
//
// It is "keyplex-join-1-" and, in unpadded base32, the cluster's fingerprint,
// an Ed25519 seed, the node's name and some endpoints joined by blanks, and a
// CRC-32. The cluster knows only the public key, which the joiner proves in
// the TLS handshake.
package joincode

import (
	"crypto/ed25519"
	"encoding/base32"
	"encoding/binary"
	"hash/crc32"
	"slices"
	"strings"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/identity"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/textfile"
)

const lead = "KEYPLEX-JOIN-1-"

var encoding = base32.StdEncoding.WithPadding(base32.NoPadding)

// Code is an invitation as the joiner holds it.
type Code struct {
	Cluster   identity.Fingerprint
	Key       ed25519.PrivateKey
	Node      names.Node
	Endpoints []string
}

// Format returns the code as one line.
func Format(c Code) []byte {
	words := strings.Join(append([]string{string(c.Node)}, c.Endpoints...), " ")
	b := slices.Concat(c.Cluster[:], c.Key.Seed(), []byte(words))
	b = binary.BigEndian.AppendUint32(b, crc32.ChecksumIEEE(b))
	return []byte(strings.ToLower(lead+encoding.EncodeToString(b)) + "\n")
}

// Parse reads a code, in either case and with any white space.
func Parse(file []byte) (Code, error) {
	const again = "copy it again, or make another with: keyplex node invite NAME"
	text := names.Fold(strings.Join(strings.Fields(string(textfile.Normalize(file))), ""))
	text, ok := strings.CutPrefix(text, lead)
	if !ok {
		return Code{}, codes.Invalid.Because("a join code starts with %s, and this does not", strings.ToLower(lead)).Try(again)
	}
	const fixed = len(identity.Fingerprint{}) + ed25519.SeedSize
	b, err := encoding.DecodeString(text)
	end := len(b) - crc32.Size
	if err != nil || end < fixed || binary.BigEndian.Uint32(b[end:]) != crc32.ChecksumIEEE(b[:end]) {
		return Code{}, codes.Invalid.Because("the join code is cut or mistyped").Try(again)
	}
	words := strings.Split(string(b[fixed:end]), " ")
	node, err := names.ParseNode(words[0])
	if err != nil {
		return Code{}, err
	}
	return Code{
		Cluster:   identity.Fingerprint(b),
		Key:       ed25519.NewKeyFromSeed(b[fixed-ed25519.SeedSize : fixed]),
		Node:      node,
		Endpoints: words[1:],
	}, nil
}
