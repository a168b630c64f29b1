// Package provider runs public-key operations on the token or on the
// accelerator, and is the one place that chooses between them.
package provider

import (
	"cmp"
	"context"
	"errors"
	"math"
	"runtime"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/keyplex/keyplex/accel/dh"
	"github.com/keyplex/keyplex/accel/p521"
	"github.com/keyplex/keyplex/accel/rsa"
	"github.com/keyplex/keyplex/accel/xts"
	"github.com/keyplex/keyplex/daemon/internal/fair"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/keycache"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
)

// Place is where an operation is asked to run, or ran.
type Place = api.Provider

// The places.
const (
	Anywhere    = api.Provider_PROVIDER_UNSPECIFIED
	Token       = api.Provider_PROVIDER_TOKEN
	Accelerator = api.Provider_PROVIDER_ACCELERATOR
)

const (
	maxPrivateKeys = 256 // each takes a locked page or two
	maxPublicKeys  = 64  // a busy one takes half a MiB
)

// Key is a private key, and how it is protected.
type Key struct {
	hsm.KeyPair
	// Software lets the key out of the token, into this node's memory.
	Software bool
}

// Provider is one node's token and accelerator.
type Provider struct {
	token     *hsm.Token
	preferred Place

	private *keycache.Cache[string, *softKey] // by both halves: anybody can name the public one
	public  *lru.Cache[string, *verifier]

	p521Signing   lanes[p521.Signing]
	p521Verifying lanes[p521.Verification]
	rsa           lanes[rsa.Operation]
}

// New returns a provider that runs an operation in the preferred place if both
// could take it and its caller does not mind.
func New(token *hsm.Token, preferred Place) *Provider {
	public, _ := lru.New[string, *verifier](maxPublicKeys) // fails for no positive size
	// The gate bounds the requests, and with them those that wait here.
	cores := &fair.Queue{Of: "batches", Slots: runtime.GOMAXPROCS(0), PerUser: runtime.GOMAXPROCS(0), Waiting: math.MaxInt}
	return &Provider{
		token: token, preferred: cmp.Or(preferred, Accelerator),
		private: keycache.New[string, *softKey](maxPrivateKeys), public: public,
		p521Signing:   lanes[p521.Signing]{width: 32, run: p521.SignBatch, cores: cores},
		p521Verifying: lanes[p521.Verification]{width: 16, run: p521.VerifyBatch, cores: cores},
		rsa:           lanes[rsa.Operation]{width: 4, run: rsa.RawBatch, cores: cores},
	}
}

// SelfTest runs the known answers of every kernel in use.
func SelfTest() error {
	return errors.Join(xts.SelfTest(), p521.SelfTest(), rsa.SelfTest(), dh.SelfTest())
}

// WipeIdleKeys wipes the private keys that have not been used since its last call.
func (p *Provider) WipeIdleKeys() { p.private.WipeIdle() }

// assign chooses the place for so many operations, and counts them there.
func (p *Provider) assign(ctx context.Context, asked Place, obstacle string, operations int) (Place, error) {
	place, err := p.choose(asked, obstacle)
	if err == nil {
		gate.Count(ctx, place, operations, 0)
	}
	return place, err
}

// choose picks the place for an operation. The obstacle, if any, is what keeps
// it from the accelerator.
func (p *Provider) choose(asked Place, obstacle string) (Place, error) {
	switch {
	case asked == Accelerator && obstacle != "":
		return 0, codes.Unsupported.Because("the accelerator cannot do this: %s", obstacle).Try("leave the choice of provider to the node")
	case asked == Token, asked == Anywhere && obstacle != "":
		return Token, nil
	case asked == Accelerator, asked == Anywhere:
		return cmp.Or(asked, p.preferred), nil
	}
	return 0, codes.Invalid.Because("there is no provider %d", asked).Try("use token or accelerator")
}

func (k Key) obstacle() string {
	switch kind := k.Private.Kind; {
	case !k.Software:
		return "the key may not leave the token"
	case kind == hsm.RSA, kind == hsm.P224, kind == hsm.P256, kind == hsm.P384, kind == hsm.P521:
		return ""
	}
	return onlyTokenHasIt
}

const onlyTokenHasIt = "only the token has the key's algorithm"
