package appkeys

import (
	"bytes"
	"context"
	"errors"
	"sync/atomic"

	"github.com/keyplex/keyplex/clients/internal/gather"
	"github.com/keyplex/keyplex/protocol/appv1"
	"github.com/keyplex/keyplex/protocol/codes"
)

// maxSharedBytes is the most that a call which shares a request may carry.
const maxSharedBytes = 640

// A crowd is the goroutines that encrypt and decrypt through one handle. Those that call
// at the same moment share one request, in which the node judges and audits each by itself.
type crowd struct {
	calls   gather.Gatherer[*appv1.Call, *appv1.Result]
	present atomic.Int32
	// quick is the node's last word on the key. Calls of a slow one are better made side by side.
	quick atomic.Bool
}

func newCrowd(service appv1.AppKeyServiceClient) *crowd {
	c := new(crowd)
	c.calls.Call = func(ctx context.Context, calls []*appv1.Call) ([]*appv1.Result, error) {
		reply, err := service.Batch(ctx, &appv1.BatchRequest{Calls: calls, Separate: true})
		if err == nil && len(reply.GetResults()) != len(calls) {
			return nil, errReply
		}
		return reply.GetResults(), err
	}
	return c
}

// A quickReply says whether its key is quick.
type quickReply interface{ GetQuick() bool }

// A sharable is a kind of call that a crowd can share.
type sharable[Reply quickReply] struct {
	alone  func(context.Context, Item) (Reply, error)
	call   func(Item) *appv1.Call
	result func(*appv1.Result) Reply
}

// do makes a call for an item, along with others if there are any.
func (s sharable[Reply]) do(ctx context.Context, c *crowd, item Item) (Reply, error) {
	hasCompany := c.present.Add(1) > 1
	defer c.present.Add(-1)

	var reply Reply
	err := gather.ErrAlone
	if hasCompany && c.quick.Load() && item.size() <= maxSharedBytes {
		reply, err = s.together(ctx, c, item)
	}
	if errors.Is(err, gather.ErrAlone) {
		reply, err = s.alone(ctx, item)
	}
	if err == nil {
		c.quick.Store(reply.GetQuick())
	}
	return reply, err
}

func (s sharable[Reply]) together(ctx context.Context, c *crowd, item Item) (none Reply, _ error) {
	own := Item{bytes.Clone(item.Data), Binding{bytes.Clone(item.AssociatedData), bytes.Clone(item.Context)}}
	result, err := c.calls.Do(ctx, s.call(own))
	if ctx.Err() == nil {
		clear(own.Data) // nobody reads it any more
	}
	if err != nil {
		return none, err
	}
	if refusal := result.GetRefusal(); refusal != nil {
		return none, codes.FromDetail(refusal)
	}
	return s.result(result), nil
}

func (i Item) size() int { return len(i.Data) + len(i.AssociatedData) + len(i.Context) }
