// Package workload makes the requests that are timed, against a cluster or a
// bare token, and checks what they return.
package workload

import (
	"bytes"
	"context"
	"crypto"
	"crypto/aes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/keyplex/keyplex/accel/xts"
	"github.com/keyplex/keyplex/bench/internal/measure"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/encrypta"
	"github.com/keyplex/keyplex/protocol/track"
)

// Operation is a kind of request.
type Operation string

// The operations.
const (
	// XTS encrypts a list of [BlocksPerList] blocks.
	XTS        Operation = "xts"
	SignP521   Operation = "sign-p521"
	VerifyP521 Operation = "verify-p521"
	SignRSA    Operation = "sign-rsa2048"
	OpenClose  Operation = "open-close"
)

// Operations returns them all.
func Operations() []Operation { return []Operation{XTS, SignP521, VerifyP521, SignRSA, OpenClose} }

// BlocksPerList is how many blocks one request of [XTS] has.
const BlocksPerList = 8

// Case is one thing to measure.
type Case struct {
	Operation Operation
	// Provider is where it runs, named as a key's protection.
	Provider keyplex.Protection
	// BlockBytes is for XTS, and Batch for signing; zero is a single digest.
	BlockBytes, Batch int
}

// Work is a case that is ready to be timed. Except in signing, each client may
// make only one request at a time.
type Work struct {
	Request measure.Request
	// Check judges what was too slow to judge while the clock ran, and Close
	// ends the work. Either may be nil.
	Check, Close func() error
}

// Target is a cluster or a token.
type Target interface {
	// Offers reports whether the target can run the case at all.
	Offers(Case) bool
	Prepare(ctx context.Context, c Case, clients int) (Work, error)
	// Close removes all that was made in the target.
	Close(context.Context) error
}

func random(n int) []byte {
	b := make([]byte, n)
	rand.Read(b)
	return b
}

// A listing is a list of blocks for each client, and the ciphertext that they must get.
type listing struct {
	prefixes []track.Prefix
	in, want [][]byte
	out      [][][]byte // by client
}

// newListing derives the expected result from the data key, as docs/formats.md says.
func newListing(dataKey []byte, icv encrypta.ICV, blockBytes, clients int) (*listing, error) {
	block, err := aes.NewCipher(dataKey)
	if err != nil {
		return nil, err
	}
	key := make([]byte, xts.KeySize)
	for i := range byte(4) {
		block.Encrypt(key[16*i:], slices.Concat(icv[:], []byte("KPLX\x01\x00\x00"), []byte{i + 1}))
	}
	cipher, err := xts.New(key)
	if err != nil {
		return nil, err
	}
	blocks := func() [][]byte { return slices.Collect(slices.Chunk(random(BlocksPerList*blockBytes), blockBytes)) }
	l := &listing{in: blocks(), want: blocks()}
	for i := range l.in {
		l.prefixes = append(l.prefixes, track.Prefix{0: 0x80, 7: byte(i + 1)})
		err = errors.Join(err, cipher.Encrypt(l.want[i], l.in[i], new(icv.Tweak(l.prefixes[i]))))
	}
	for range clients {
		l.out = append(l.out, blocks())
	}
	return l, err
}

// work compares every result, and spoils it so that it cannot pass again.
func (l *listing) work(encrypt measure.Request) Work {
	return Work{Request: func(client int) error {
		if err := encrypt(client); err != nil {
			return err
		}
		for i, got := range l.out[client] {
			if !bytes.Equal(got, l.want[i]) {
				return errors.New("a block was encrypted wrongly")
			}
			got[0]++
		}
		return nil
	}}
}

// signing has each client sign digests of its own, and keeps its latest
// signature for the standard library to judge.
func signing(public crypto.PublicKey, c Case, clients int, sign func(client int, digests [][]byte) ([][]byte, error)) Work {
	digests, latest := make([][][]byte, clients), make([]atomic.Pointer[[]byte], clients)
	for i := range digests {
		digests[i] = slices.Collect(slices.Chunk(random(64*max(c.Batch, 1)), 64))
	}
	last := max(c.Batch, 1) - 1
	return Work{
		Request: func(client int) error {
			signatures, err := sign(client, digests[client])
			if err == nil {
				latest[client].Store(&signatures[last])
			}
			return err
		},
		Check: func() error {
			const mostJudged = 16
			for client := range min(clients, mostJudged) {
				if signature := latest[client].Load(); signature != nil && !Verifies(public, digests[client][last], *signature) {
					return fmt.Errorf("a signature of %s does not verify", c.Operation)
				}
			}
			return nil
		},
	}
}

// Verifies is the standard library's verdict on a signature over SHA-512.
func Verifies(public crypto.PublicKey, digest, signature []byte) bool {
	if key, ok := public.(*rsa.PublicKey); ok {
		return rsa.VerifyPKCS1v15(key, crypto.SHA512, digest, signature) == nil
	}
	key, ok := public.(*ecdsa.PublicKey)
	return ok && ecdsa.VerifyASN1(key, digest, signature)
}

// verifying offers a sound signature, and every sixteenth time one that is not.
func verifying(clients int, verify func(client int, public, digest, signature []byte) (bool, error)) (Work, error) {
	key, err := verifyingKey()
	if err != nil {
		return Work{}, err
	}
	digests, calls := [2][]byte{random(64), random(64)}, make([]int, clients)
	signature, signErr := ecdsa.SignASN1(rand.Reader, key, digests[0])
	public, err := x509.MarshalPKIXPublicKey(key.Public())
	return Work{Request: func(client int) error {
		calls[client]++
		wrong := calls[client] % 16 / 15
		valid, err := verify(client, public, digests[wrong], signature)
		if err == nil && valid != (wrong == 0) {
			return fmt.Errorf("a signature was wrongly judged %t", valid)
		}
		return err
	}}, errors.Join(signErr, err)
}

var verifyingKey = sync.OnceValues(func() (*ecdsa.PrivateKey, error) { return ecdsa.GenerateKey(elliptic.P521(), rand.Reader) })
