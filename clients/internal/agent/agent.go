// Package agent answers libkeyplex-pkcs11 with the keys that one profile may use.
//
// It keeps nothing of the programs that call it: their sessions, operations and session
// objects live in the library, and handles are derived from the keys. So it can be restarted
// under a running program. It decides no authority either. What it shows of a key's usages is
// a recent copy, and a node authorizes and audits every use.
package agent

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/keyplex/keyplex/clients/internal/agent/ck"
	"github.com/keyplex/keyplex/clients/internal/agent/wire"
	"github.com/keyplex/keyplex/clients/internal/direct"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/appv1"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/cryptov1"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/ringv1"
)

// The slots. Some programs give up on a token that holds one key of a type that they do not know,
// so the newer types have a token of their own.
const (
	mainSlot  wire.Slot = 0
	extraSlot wire.Slot = 1
)

var tokenLabels = map[wire.Slot]string{mainSlot: "keyplex", extraSlot: "keyplex-extra"}

func slotOf(t ck.KeyType) wire.Slot {
	if t == ck.KeyEdwards || t == ck.KeyMLDSA {
		return extraSlot
	}
	return mainSlot
}

// An Agent serves any number of programs at once.
type Agent struct {
	log       *slog.Logger
	inventory *inventory
	appKeys   *appKeys
	crypto    cryptov1.CryptoServiceClient
	// serial, with a slot's number, is a token's serial number.
	serial string
}

// New returns an agent that acts as the client's user.
func New(c *keyplex.Client, log *slog.Logger) *Agent {
	apps := &appKeys{
		service:   direct.Service(c, appv1.NewAppKeyServiceClient),
		lifeCycle: direct.Service(c, api.NewKeyServiceClient),
	}
	rings := &ringKeys{
		service:    direct.Service(c, ringv1.NewRingKeyServiceClient),
		signatures: direct.Service(c, api.NewSignatureServiceClient),
	}
	fingerprint := c.Fingerprint()
	return &Agent{
		log:       log,
		inventory: newInventory(apps.list, rings.list),
		appKeys:   apps,
		crypto:    direct.Service(c, cryptov1.NewCryptoServiceClient),
		serial:    fmt.Sprintf("%x", fingerprint[:7]),
	}
}

// answer asks once more if a key was not where the inventory had it. A certificate may have been
// renewed or moved, and its key is then the same object under another name.
func (a *Agent) answer(ctx context.Context, request wire.Request) (*wire.Reply, error) {
	began, reply := time.Now(), new(wire.Reply)
	err := a.dispatch(ctx, request, reply)
	if !errors.Is(err, codes.Superseded) && !errors.Is(err, codes.NotFound) {
		return reply, err
	}
	if _, err := a.inventory.since(ctx, began); err != nil {
		return nil, err
	}
	reply = new(wire.Reply)
	return reply, a.dispatch(ctx, request, reply)
}

func (a *Agent) dispatch(ctx context.Context, request wire.Request, reply *wire.Reply) error {
	label, ok := tokenLabels[request.In()]
	if !ok {
		return ck.SlotIDInvalid
	}
	switch r := request.(type) {
	case wire.Token:
		reply.Bytes([]byte(label))
		reply.Bytes(fmt.Appendf(nil, "%s%02d", a.serial, r.Slot))
		return nil
	case wire.Mechanisms:
		listMechanisms(r.Slot, reply)
		return nil
	case wire.Find:
		return a.find(ctx, r, reply)
	case wire.Attributes:
		return a.attributes(ctx, r, reply)
	case wire.Begin:
		return a.begin(ctx, r, reply)
	case wire.Update:
		return update(r, reply)
	case wire.Finish:
		return a.finish(ctx, r, reply)
	case wire.Random:
		return a.random(ctx, r, reply)
	case wire.Create:
		return create(r, reply)
	case wire.Derive:
		return a.derive(ctx, r, reply)
	case wire.Generate:
		return a.generate(ctx, r, reply)
	case wire.GeneratePair:
		return a.generatePair(ctx, r, reply)
	case wire.Destroy:
		return a.destroy(ctx, r)
	}
	panic(fmt.Sprintf("agent: no answer to a %T", request))
}

func (a *Agent) random(ctx context.Context, r wire.Random, reply *wire.Reply) error {
	length := uint32(min(r.Bytes, cryptov1.MaxDataBytes))
	random, err := a.crypto.GenerateRandom(ctx, &cryptov1.GenerateRandomRequest{Length: length})
	reply.Bytes(random.GetData())
	clear(random.GetData())
	return err
}
