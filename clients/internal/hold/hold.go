// Package hold keeps an agent's claim on a data set alive while it is open.
package hold

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/keyplex/keyplex/clients/internal/link"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
)

const (
	renewEvery = 2 * time.Second
	// defaultWait outlasts the hold of an agent that has just died.
	defaultWait = 10 * time.Second
	// releaseTimeout allows for a failover. After that the hold lapses by itself.
	releaseTimeout = 5 * time.Second
)

// Hold is one claim.
type Hold struct {
	ID uint64
	// Context ends when the hold is lost or released, with the reason as its cause.
	Context context.Context

	link   *link.Link
	name   string
	parent context.Context
	end    context.CancelCauseFunc
	ended  bool
}

// Take calls open, which asks for the hold, until the wait for others is over.
// Zero is the default wait, and less than that is none.
func Take(ctx context.Context, l *link.Link, name string, wait time.Duration, open func(id uint64, wait *durationpb.Duration) error) (*Hold, error) {
	h := &Hold{ID: rand.Uint64(), link: l, name: name, parent: ctx}
	deadline := time.Now().Add(cmp.Or(wait, defaultWait))
	for {
		err := open(h.ID, durationpb.New(time.Until(deadline)))
		switch {
		case err == nil:
			h.Context, h.end = context.WithCancelCause(ctx)
			go h.renew()
			return h, nil
		case errors.Is(err, codes.OutcomeUnknown) && ctx.Err() == nil:
			// Whether it was opened makes no difference to the data set.
			return nil, codes.Unavailable.Because("contact with the cluster was lost, and nothing was changed").Try("see keyplex status")
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case !errors.Is(err, codes.Held) || time.Now().After(deadline):
			return nil, err
		}
	}
}

func (h *Hold) renew() {
	rhythm := h.link.NewRhythm()
	defer rhythm.Stop()
	for rhythm.Await(h.Context, renewEvery) {
		// Any other failure leaves the hold in place, at least until another wants it.
		_, err := h.link.DataSets.RenewHold(link.Patient(h.Context), &api.RenewHoldRequest{Name: h.name, Hold: h.ID})
		if errors.Is(err, codes.Superseded) {
			h.end(err)
		}
	}
}

// Explain returns the loss of the hold in place of a refusal that has followed from
// it, such as that of a cell which a rival has replaced. The Hold may be nil.
func (h *Hold) Explain(ctx context.Context, err error) error {
	if h == nil || !errors.Is(err, codes.Denied) && !errors.Is(err, codes.WrongKey) {
		return err
	}
	_, lost := h.link.DataSets.RenewHold(context.WithoutCancel(ctx), &api.RenewHoldRequest{Name: h.name, Hold: h.ID})
	if errors.Is(lost, codes.Superseded) {
		return lost
	}
	return err
}

// Committing returns the context for the call that commits. A renewal that comes
// just after the commit finds no hold, and must not cut off the commit's reply.
func (h *Hold) Committing() context.Context { return h.parent }

// Spend ends a hold that the cluster has released by itself, in a commit.
func (h *Hold) Spend() {
	h.ended = true
	h.end(nil)
}

// Release gives the data set back, once. The Hold may be nil.
func (h *Hold) Release() {
	if h == nil || h.ended {
		return
	}
	h.Spend()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(h.parent), releaseTimeout)
	defer cancel()
	_, _ = h.link.DataSets.ReleaseHold(ctx, &api.ReleaseHoldRequest{Name: h.name, Hold: h.ID})
}
