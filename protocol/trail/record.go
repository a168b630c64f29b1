// Package trail is the audit trail's hash chain, and the file that it is exported to.
//
// The chain starts from 32 zero bytes, and each record moves it on:
//
//	hash = SHA-256("keyplex audit record 1" || hash || sequence || time || text)
//
// Numbers are 8 bytes, big-endian, and times are in microseconds since 1970. The
// text is the user, LPAR, node, action, resource, detail and outcome, each as its
// length and its UTF-8. A [Seal] signs the chain at intervals, and a [Manifest]
// signs both ends of an export, so that it cannot be cut short unnoticed.
//
// An export is lines of JSON: the manifest, then the records, with each seal
// after the last record that it covers.
package trail

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"time"

	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// Action is the name of an RPC, or of a step that a node took by itself.
type Action string

// Outcome is [OK], or the code of a refusal.
type Outcome string

// OK is the outcome of a request that was carried out.
const OK Outcome = "ok"

// Record is one thing that was done or refused.
type Record struct {
	Sequence uint64    `json:"sequence"`
	Time     time.Time `json:"time"`
	// User and LPAR are empty for what a node did by itself.
	User     names.ID   `json:"user"`
	LPAR     names.LPAR `json:"lpar"`
	Node     names.Node `json:"node"`
	Action   Action     `json:"action"`
	Resource string     `json:"resource"`
	Detail   string     `json:"detail"`
	Outcome  Outcome    `json:"outcome"`
}

// RecordOf returns the record in a message.
func RecordOf(r *api.AuditRecord) Record {
	return Record{
		Sequence: r.GetSequence(), Time: timeOf(r.GetUnixMicros()),
		User: names.ID(r.GetUser()), LPAR: names.LPAR(r.GetLpar()), Node: names.Node(r.GetNode()),
		Action: Action(r.GetAction()), Resource: r.GetResource(), Detail: r.GetDetail(), Outcome: Outcome(r.GetOutcome()),
	}
}

func timeOf(unixMicros int64) time.Time { return time.UnixMicro(unixMicros).UTC() }

// Hash is the state of the chain.
type Hash [sha256.Size]byte

// HashOf returns the hash in a message, which is zero if it has none.
func HashOf(b []byte) (h Hash) {
	copy(h[:], b)
	return h
}

// Next returns the chain's hash after one more record.
func (h Hash) Next(r Record) Hash {
	b := append(append(make([]byte, 0, 512), "keyplex audit record 1"...), h[:]...)
	b = appendNumbers(b, r.Sequence, uint64(r.Time.UnixMicro()))
	for _, text := range [...]string{string(r.User), string(r.LPAR), string(r.Node), string(r.Action), r.Resource, r.Detail, string(r.Outcome)} {
		b = append(appendNumbers(b, uint64(len(text))), text...)
	}
	return sha256.Sum256(b)
}

// MarshalText returns the hash in hex.
func (h Hash) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h[:]), nil }

// UnmarshalText reads a hash in hex.
func (h *Hash) UnmarshalText(text []byte) error {
	if len(text) != hex.EncodedLen(len(h)) {
		return fmt.Errorf("a hash has %d digits, not %d", hex.EncodedLen(len(h)), len(text))
	}
	_, err := hex.Decode(h[:], text)
	return err
}

func appendNumbers(b []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		b = binary.BigEndian.AppendUint64(b, n)
	}
	return b
}
