package loadmod

import (
	"bytes"
	"slices"
	"time"

	"github.com/keyplex/keyplex/protocol/codesig"
	"github.com/keyplex/keyplex/protocol/internal/tod"
	"github.com/keyplex/keyplex/protocol/pds"
)

// Flaw is what is wrong with a signed module, by IEWSIGN's ID. Empty is nothing.
type Flaw string

// The flaws.
const (
	RecordsLost          Flaw = "ERR01"
	BadSubtype           Flaw = "ERR02"
	BadRecordVersion     Flaw = "ERR03"
	BadFlags             Flaw = "ERR04"
	BadRecordLength      Flaw = "ERR05"
	BadRecordReserved    Flaw = "ERR06"
	BadSignatureType     Flaw = "ERR07"
	BadSignatureVersion  Flaw = "ERR08"
	BadSignatureLength   Flaw = "ERR09"
	BadSignatureReserved Flaw = "ERR10"
	BadAlgorithm         Flaw = "ERR11"
	Modified             Flaw = "ERR12"
	DirectoryChanged     Flaw = "ERR13"
)

// Signature is what a module's signing records say.
type Signature struct {
	*codesig.KDSA
	Time time.Time
	// Entries are the module's names and attributes when it was signed. There
	// are none if those records are lost.
	Entries []pds.Entry

	others  [][]byte // every block but this signature's own
	content []byte
}

// Signature reads the signing records. It finds the flaws up to ERR10; the
// others take a look at the algorithms, [Signature.Hash] and [Signature.Changes].
func (m Module) Signature() (*Signature, Flaw) {
	s := &Signature{others: slices.Clip(m.Blocks[:m.body])}
	for rest := m.Blocks[m.body:]; len(rest) > 0; {
		contents, flaw := nextGroup(rest)
		if flaw != "" {
			return nil, flaw
		}
		group, own := rest[:len(contents)], false
		if group[0][1] == entriesSubtype {
			flaw = s.readEntries(contents)
		} else {
			own, flaw = s.readSignature(slices.Concat(contents...))
		}
		if flaw != "" {
			return nil, flaw
		}
		if rest = rest[len(group):]; !own {
			s.others = append(s.others, group...)
		}
	}
	if s.KDSA == nil {
		return nil, RecordsLost
	}
	return s, ""
}

// nextGroup returns the contents of a record and of its continuations.
func nextGroup(records [][]byte) (contents [][]byte, flaw Flaw) {
	for i, r := range records {
		switch {
		case r[0] != signingID:
			return nil, RecordsLost
		case len(r) < headerSize:
			return nil, BadRecordLength
		case r[1] > signatureSubtype:
			return nil, BadSubtype
		case r[2] != version:
			return nil, BadRecordVersion
		case r[3] > continued|continuation, (r[3]&continuation != 0) != (i > 0), r[1] != records[0][1]:
			return nil, BadFlags
		case int(be.Uint16(r[4:])) != len(r), len(r) > MaxSigningRecord:
			return nil, BadRecordLength
		case be.Uint16(r[6:]) != 0:
			return nil, BadRecordReserved
		}
		if contents = append(contents, r[headerSize:]); r[3]&continued == 0 {
			return contents, ""
		}
	}
	return nil, RecordsLost
}

func (s *Signature) readEntries(contents [][]byte) Flaw {
	for _, content := range contents {
		if len(content) < 2 {
			return BadRecordLength
		}
		rest := content[2:]
		for range be.Uint16(content) {
			e, after, ok := pds.CutEntry(rest)
			if !ok {
				return BadRecordLength
			}
			s.Entries, rest = append(s.Entries, e), after
		}
		if len(rest) > 0 {
			return BadRecordLength
		}
	}
	return ""
}

// readSignature keeps the first signature for a fetch. z/OS may add others.
func (s *Signature) readSignature(content []byte) (kept bool, flaw Flaw) {
	switch {
	case len(content) < signatureAt:
		return false, BadRecordLength
	case content[16] > lastType:
		return false, BadSignatureType
	case content[17] != version:
		return false, BadSignatureVersion
	}
	kdsa, err := codesig.ParseKDSA(content[signatureAt:])
	switch {
	case err != nil, be.Uint16(content[18:]) != codesig.KDSASize:
		return false, BadSignatureLength
	case slices.Max(content[20:signatureAt]) != 0:
		return false, BadSignatureReserved
	case content[16] != forFetch, s.KDSA != nil:
		return false, ""
	}
	s.KDSA, s.Time, s.content = kdsa, tod.Clock(be.Uint64(content)).Time(), content
	return true, ""
}

// Hash returns the digest of the module as it is now.
func (s *Signature) Hash() Digest { return digest(s.others, s.content) }

// Change is one way in which the directory is not as it was signed.
type Change struct {
	// Was or Is is nil for a name that has been added or removed. They have
	// different names if the module has been renamed.
	Was, Is *pds.Entry
}

// Changes compares a module's directory entries with those that were signed.
func (s *Signature) Changes(now []pds.Entry) (changes []Change) {
	signed := s.Entries
	if len(signed) > 0 && !signed[0].Alias && !now[0].Alias && signed[0].Name != now[0].Name {
		changes, signed, now = []Change{{&signed[0], &now[0]}}, signed[1:], now[1:]
	}
	left := make(map[pds.Name]*pds.Entry, len(signed))
	for i := range signed {
		left[signed[i].Name] = &signed[i]
	}
	for i, e := range now {
		if was := left[e.Name]; was == nil || !bytes.Equal(was.Append(nil), e.Append(nil)) {
			changes = append(changes, Change{was, &now[i]})
		}
		delete(left, e.Name)
	}
	for i, e := range signed {
		if left[e.Name] != nil {
			changes = append(changes, Change{Was: &signed[i]})
		}
	}
	return changes
}
