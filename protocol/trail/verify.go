package trail

import (
	"bufio"
	"bytes"
	"cmp"
	"crypto/ecdsa"
	"fmt"
	"io"
	"slices"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/identity"
)

const maxFindings = 100

// Finding is something wrong with an export.
type Finding struct {
	// Line is zero for what concerns no one line.
	Line    int    `json:"line,omitempty"`
	Problem string `json:"problem"`
}

// Report is what [Verify] found in one export.
type Report struct {
	First   uint64 `json:"first"`
	Last    uint64 `json:"last"`
	Records uint64 `json:"records"`
	Seals   uint64 `json:"seals"`
	// Findings are the first hundred. An intact export has none.
	Findings []Finding `json:"findings"`

	manifest Manifest
}

// Verify checks an export against the cluster's fingerprint, and needs nothing
// else. An error means that it is no export of that cluster, or cannot be read.
func Verify(export io.Reader, cluster identity.Fingerprint) (*Report, error) {
	lines := bufio.NewScanner(export)
	lines.Buffer(nil, maxLineBytes)
	lines.Scan()
	header, ok := decodeLine(bytes.TrimPrefix(lines.Bytes(), []byte("\uFEFF")))
	switch {
	case header.Version > version:
		return nil, codes.Invalid.Because("it is an audit export of format %d, and this program reads format %d", header.Version, version).Try("upgrade keyplex")
	case !ok || header.Version != version || header.Manifest == nil || header.Record != nil || header.Hash != nil || header.Seal != nil:
		return nil, codes.Damaged.Because("it does not start as an audit export does").Try("give a file just as keyplex audit export wrote it")
	}
	m := *header.Manifest
	key, err := m.authenticate(cluster)
	if err != nil {
		return nil, codes.Damaged.Because("%v", err).Try("check the fingerprint against keyplex status --json")
	}

	v := verifier{Report: &Report{First: m.First, Last: m.Last, Findings: []Finding{}, manifest: m}, key: key, line: 1, next: m.First, hash: m.Previous}
	if m.LostFrom != 0 {
		v.find("gap: %s dropped before any export", span(m.LostFrom, m.First-1, "was", "were"))
	}
	for lines.Scan() {
		v.line++
		v.check(lines.Bytes())
	}
	if err := lines.Err(); err != nil {
		return nil, codes.Damaged.Because("line %d cannot be read: %v", v.line+1, err)
	}
	switch {
	case v.next <= m.Last:
		v.find("%s missing from the end", span(v.next, m.Last, "is", "are"))
	case v.hash != m.Hash || v.next != m.Last+1:
		v.find("the records are not those that the manifest signs")
	}
	return v.Report, nil
}

// A verifier takes up the file's own hashes after each finding, so that one
// edit is reported once. Rewriting those too is what the signatures catch.
type verifier struct {
	*Report
	key    *ecdsa.PublicKey
	line   int
	next   uint64
	hash   Hash
	sealed uint64
}

func (v *verifier) check(text []byte) {
	l, ok := decodeLine(text)
	ok = ok && l.Version == 0 && l.Manifest == nil
	switch {
	case len(text) == 0:
	case ok && l.Record != nil && l.Hash != nil && l.Seal == nil:
		v.checkRecord(*l.Record, *l.Hash)
	case ok && l.Record == nil && l.Hash == nil && l.Seal != nil:
		v.checkSeal(*l.Seal)
	default:
		v.find("this is neither a record nor a seal, as they are written")
	}
}

func (v *verifier) checkRecord(r Record, hash Hash) {
	switch {
	case r.Sequence < v.next:
		v.find("record %d is out of order, or here twice", r.Sequence)
		return
	case r.Sequence > v.next:
		v.find("%s missing here", span(v.next, r.Sequence-1, "is", "are"))
	case v.hash.Next(r) != hash:
		v.find("record %d has been altered", r.Sequence)
	}
	v.Records++
	v.next, v.hash = r.Sequence+1, hash
}

func (v *verifier) checkSeal(s Seal) {
	switch {
	case !ecdsa.VerifyASN1(v.key, s.Digest(), s.Signature):
		v.find("the seal has been altered")
	case s.Through != v.next-1:
		v.find("the seal of record %d does not follow it", s.Through)
	case s.Hash != v.hash:
		v.find("%s not what this seal signs", span(max(v.sealed+1, v.First), s.Through, "is", "are"))
	default:
		v.Seals++
	}
	v.sealed = s.Through
}

func (v *verifier) find(format string, args ...any) {
	if len(v.Findings) < maxFindings {
		v.Findings = append(v.Findings, Finding{v.line, fmt.Sprintf(format, args...)})
	}
}

// Join checks that exports, in any order, leave no gap and are of one chain. It
// adds what it finds to the report of the later one.
func Join(reports []*Report) {
	reports = slices.SortedFunc(slices.Values(reports), func(a, b *Report) int { return cmp.Compare(a.First, b.First) })
	chain := map[uint64]Hash{}
	var reach uint64
	for i, r := range reports {
		if m := r.manifest; i > 0 && m.First > reach+1 && m.LostFrom != reach+1 {
			r.Findings = append(r.Findings, Finding{Problem: fmt.Sprintf("gap: %s in none of these exports", span(reach+1, m.First-1, "is", "are"))})
		}
		for at, hash := range map[uint64]Hash{r.First - 1: r.manifest.Previous, r.Last: r.manifest.Hash} {
			if known, ok := chain[at]; ok && known != hash {
				r.Findings = append(r.Findings, Finding{Problem: fmt.Sprintf("it differs from another export at record %d, as after a restore", at)})
			}
			chain[at] = hash
		}
		reach = max(reach, r.Last)
	}
}

func span(first, last uint64, one, many string) string {
	if first == last {
		return fmt.Sprintf("record %d %s", first, one)
	}
	return fmt.Sprintf("records %d to %d %s", first, last, many)
}
