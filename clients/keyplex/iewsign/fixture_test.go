package iewsign

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/keyplex/keyplex/clients/internal/libfile"
	"github.com/keyplex/keyplex/protocol/cert"
	"github.com/keyplex/keyplex/protocol/codesig"
	"github.com/keyplex/keyplex/protocol/layout"
	"github.com/keyplex/keyplex/protocol/loadmod"
	"github.com/keyplex/keyplex/protocol/pds"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A localSigner signs with the standard library, so that these tests need no cluster.
type localSigner struct {
	key         *ecdsa.PrivateKey
	certificate *cert.Certificate
}

func newSigner(id byte) localSigner {
	key := must(ecdsa.GenerateKey(elliptic.P521(), rand.Reader))
	template := &x509.Certificate{SerialNumber: big.NewInt(1), SubjectKeyId: bytes.Repeat([]byte{id}, 20)}
	return localSigner{key, must(cert.Parse(must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))))}
}

var signer = sync.OnceValue(func() localSigner { return newSigner(1) })

func (s localSigner) Certificate() *cert.Certificate { return s.certificate }

func (s localSigner) SignDigests(_ context.Context, _ string, digests [][]byte) (all [][]byte, err error) {
	for _, d := range digests {
		bare := must(ecdsa.SignASN1(rand.Reader, s.key, d))
		all = append(all, must(codesig.NewKDSA(bare, [64]byte(d), codesig.KeyIDOf(s.certificate), codesig.FingerprintOf(s.certificate))).Bytes())
	}
	return all, nil
}

func name(s string) pds.Name { return must(pds.ParseName(s)) }

// module takes a name and its aliases, with blanks between.
func module(all string) *pds.Member {
	var names []pds.Name
	for word := range strings.FieldsSeq(all) {
		names = append(names, name(word))
	}
	return must(loadmod.Link(names[0], []byte("\x88the text of "+all), time.Now(), names[1:]...))
}

type bench struct {
	*testing.T
	dir string
}

func newBench(t *testing.T) bench { return bench{t, t.TempDir()} }

func (b bench) path(file string) []string { return []string{filepath.Join(b.dir, file)} }

func (b bench) text(file, content string) []string {
	if err := os.WriteFile(b.path(file)[0], []byte(content), 0o600); err != nil {
		b.Fatal(err)
	}
	return b.path(file)
}

func (b bench) library(file string, blockSize int, members ...*pds.Member) []string {
	var content strings.Builder
	l := &pds.Library{Layout: layout.Layout{Format: layout.Undefined, BlockSize: blockSize}, Members: members}
	if err := l.WriteXMIT(&content); err != nil {
		b.Fatal(err)
	}
	return b.text(file, content.String())
}

func (b bench) run(job Job) *Result {
	if job.Signer == nil {
		job.Signer = func(context.Context) (Signer, error) { return signer(), nil }
	}
	return Run(b.Context(), job)
}

// expect runs a job, and checks its return code and the IDs of its messages.
func (b bench) expect(job Job, code int, ids ...string) *Result {
	b.Helper()
	r := b.run(job)
	if r.ReturnCode != code || !slices.EqualFunc(r.Messages, ids, func(m Message, id string) bool { return m.ID == id }) {
		b.Fatalf("%s: RC=%d with %v, want RC=%d with %v", job.Parm, r.ReturnCode, r.Messages, code, ids)
	}
	return r
}

// signed returns the members as signing leaves them.
func (b bench) signed(members ...*pds.Member) []*pds.Member {
	path := b.library("signed", 6144, members...)
	b.expect(Job{Parm: "Action=Sign", Infile: path, Outfile: path}, 0)
	return read(path)
}

func (b bench) verification(members ...*pds.Member) Job {
	return Job{Parm: "Action=Report", Infile: b.library("checked", 6144, members...), Certificates: []*cert.Certificate{signer().certificate}}
}

func read(path []string) []*pds.Member { return must(libfile.Read(path[0], 0)).Members }

func clone(m *pds.Member) *pds.Member {
	c := &pds.Member{Entries: slices.Clone(m.Entries)}
	for i, e := range c.Entries {
		c.Entries[i].Data = bytes.Clone(e.Data)
	}
	for _, block := range m.Blocks {
		c.Blocks = append(c.Blocks, bytes.Clone(block))
	}
	return c
}

// signedNames lists every name in a library that is marked as signed.
func signedNames(path []string) string {
	var all []string
	for _, m := range read(path) {
		for _, e := range m.Entries {
			if loadmod.Of(&pds.Member{Entries: []pds.Entry{e}}).Signed() {
				all = append(all, e.Name.String())
			}
		}
	}
	return strings.Join(all, " ")
}
