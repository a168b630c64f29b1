package trail

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/identity"
)

// A cluster has a trail of 30 records, with a seal after every seventh.
type cluster struct {
	key                    *ecdsa.PrivateKey
	authority, certificate []byte
	records                []Record
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newCluster(name *url.URL) *cluster {
	root := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	c := &cluster{key: must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))}
	authority := &x509.Certificate{IsCA: true, BasicConstraintsValid: true}
	c.authority = must(x509.CreateCertificate(rand.Reader, authority, authority, root.Public(), root))
	c.certificate = must(x509.CreateCertificate(rand.Reader, &x509.Certificate{URIs: []*url.URL{name}}, authority, c.key.Public(), root))
	for i := range uint64(30) {
		c.records = append(c.records, Record{Sequence: i + 1, Time: timeOf(int64(i) * 1e5), User: "BOB", Action: "OpenRead", Resource: fmt.Sprintf("<é%d>", i), Outcome: OK})
	}
	return c
}

func (c *cluster) hash(through uint64) (h Hash) {
	for _, r := range c.records[:through] {
		h = h.Next(r)
	}
	return h
}

func (c *cluster) export(first, last, lostFrom uint64) []byte {
	m := Manifest{
		First: first, Last: last, Previous: c.hash(first - 1), Hash: c.hash(last), LostFrom: lostFrom,
		Time: timeOf(0), Certificate: c.certificate, Authority: c.authority,
	}
	m.Signature = must(ecdsa.SignASN1(rand.Reader, c.key, m.Digest()))
	var out bytes.Buffer
	w := must(NewWriter(&out, m))
	for _, r := range c.records[first-1 : last] {
		must(0, w.Record(r))
		if s := (Seal{Through: r.Sequence, Hash: c.hash(r.Sequence), Time: r.Time}); r.Sequence%7 == 0 {
			s.Signature = must(ecdsa.SignASN1(rand.Reader, c.key, s.Digest()))
			must(0, w.Seal(s))
		}
	}
	must(0, w.Close())
	return out.Bytes()
}

// problems returns all that is found in the exports together.
func (c *cluster) problems(exports ...[]byte) string {
	var reports []*Report
	for _, export := range exports {
		r, err := Verify(bytes.NewReader(export), identity.FingerprintOf(c.authority))
		if err != nil {
			return err.Error()
		}
		reports = append(reports, r)
	}
	Join(reports)
	var problems []string
	for _, r := range reports {
		for _, f := range r.Findings {
			problems = append(problems, fmt.Sprintf("%d: %s", f.Line, f.Problem))
		}
	}
	return strings.Join(problems, "; ")
}

func TestFindings(t *testing.T) {
	c := newCluster(identity.AuditKeyURI())
	whole := c.export(1, 30, 0)
	lines := slices.Collect(bytes.Lines(whole))
	replace := func(old, with string) []byte { return bytes.Replace(whole, []byte(old), []byte(with), 1) }

	// One who knows the format, and has everything but the key.
	forger := *c
	forger.records = slices.Clone(c.records)
	forger.records[8].User = "EVE"
	forged := slices.Collect(bytes.Lines(forger.export(1, 30, 0)))
	for i, text := range lines {
		if !bytes.HasPrefix(text, []byte(`{"sequence"`)) {
			forged[i] = text
		}
	}
	user := newCluster(identity.User{ID: "BOB", LPAR: "SYS1"}.URI())

	for want, got := range map[string]string{
		"":                                   c.problems(whole, bytes.ReplaceAll(whole, []byte("\n"), []byte("\r\n")), c.export(8, 14, 0)),
		"4: record 3 has been altered":       c.problems(replace("<é2>", "<e2>")),
		"4: record 3 is missing here":        c.problems(slices.Concat(slices.Delete(slices.Clone(lines), 3, 4)...)),
		"2: records 1 to 2 are missing here": c.problems(slices.Concat(slices.Delete(slices.Clone(lines), 1, 3)...)),
		"4: record 3 is missing here; 5: record 3 is out of order, or here twice":                  c.problems(slices.Concat(slices.Concat(lines[:3], lines[4:5], lines[3:4], lines[5:])...)),
		"33: records 29 to 30 are missing from the end":                                            c.problems(slices.Concat(lines[:33]...)),
		"2: this is neither a record nor a seal, as they are written; 3: record 1 is missing here": c.problems(replace(`"user":"BOB"`, `"user":"EVE","user":"BOB"`)),
		"17: records 8 to 14 are not what this seal signs; 25: records 15 to 21 are not what this seal signs; " +
			"33: records 22 to 28 are not what this seal signs; 35: the records are not those that the manifest signs": c.problems(slices.Concat(forged...)),
		"its manifest has been altered":                                      c.problems(replace(`"last":30`, `"last":28`)),
		"its certificate is not that of the cluster's audit key":             user.problems(user.export(1, 30, 0)),
		"1: gap: records 3 to 7 were dropped before any export":              c.problems(c.export(1, 2, 0), c.export(8, 30, 3)),
		"0: gap: records 8 to 14 are in none of these exports":               c.problems(c.export(15, 30, 0), c.export(1, 7, 0)),
		"0: it differs from another export at record 14, as after a restore": c.problems(c.export(1, 14, 0), forger.export(15, 30, 0)),
		"it is an audit export of format 2, and this program reads format 1": c.problems(replace(`"keyplex_audit":1`, `"keyplex_audit":2`)),
	} {
		if got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
	if got := user.problems(whole); !strings.Contains(got, "it is from cluster") {
		t.Errorf("another cluster's export: %q", got)
	}
}

func TestAnyChangedByteIsFound(t *testing.T) {
	c := newCluster(identity.AuditKeyURI())
	whole := c.export(8, 16, 0)
	rapid.Check(t, func(t *rapid.T) {
		changed, at := slices.Clone(whole), rapid.IntRange(0, len(whole)-2).Draw(t, "offset")
		changed[at] ^= rapid.ByteMin(1).Draw(t, "bits")
		if c.problems(changed) == "" {
			t.Fatalf("nothing is found in:\n%s", changed)
		}
	})
}

func TestWriterRefusesOtherRecords(t *testing.T) {
	w := must(NewWriter(new(bytes.Buffer), Manifest{First: 5, Last: 5}))
	if err := w.Record(Record{Sequence: 6}); !errors.Is(err, codes.Superseded) {
		t.Errorf("a record too far: %v", err)
	}
	if err := errors.Join(w.Record(Record{Sequence: 5}), w.Close()); !errors.Is(err, codes.Damaged) {
		t.Errorf("another hash: %v", err)
	}
}

func FuzzVerify(f *testing.F) {
	c := newCluster(identity.AuditKeyURI())
	header, body, _ := bytes.Cut(c.export(6, 8, 0), []byte("\n"))
	f.Add(body)
	f.Fuzz(func(t *testing.T, body []byte) {
		if c.problems(slices.Concat(header, []byte("\n"), body)) == "" && bytes.Count(body, []byte(`"user":"BOB"`)) != 3 {
			t.Errorf("other records pass: %s", body)
		}
	})
}
