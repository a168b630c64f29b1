package link

import (
	"context"
	"crypto/rand"
	"errors"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/multiplex"
)

// A procedure is one unary RPC of a generated client. It gives each call its
// failover, and each change its request ID.
type procedure struct {
	link *Link
	// overHTTP is the rest of the generated client.
	overHTTP connect.UnaryFunc
	// mayStream lets calls go past overHTTP, to the node's stream.
	mayStream bool
	responses responseMaker
}

func (l *Link) interceptor(mayStream bool) connect.UnaryInterceptorFunc {
	return func(next connect.UnaryFunc) connect.UnaryFunc {
		return (&procedure{link: l, overHTTP: next, mayStream: mayStream}).call
	}
}

func (p *procedure) call(ctx context.Context, request connect.AnyRequest) (connect.AnyResponse, error) {
	c := call{link: p.link, changes: request.Spec().IdempotencyLevel == connect.IdempotencyUnknown}
	head := multiplex.Call{Procedure: request.Spec().Procedure}
	if c.changes {
		head.RequestID = rand.Text()
	}
	var response connect.AnyResponse
	err := c.run(ctx, func(ctx context.Context) (err error) {
		head.Repeated = c.inDoubt
		response, err = p.attempt(ctx, head, request)
		return err
	})
	if doubted, ok := ctx.Value(doubtKey{}).(*bool); ok {
		*doubted = c.inDoubt
	}
	if err != nil {
		return nil, err
	}
	p.link.renewIfDue(ctx)
	return response, nil
}

// attempt sends a call on the node's stream, or by HTTP if no stream takes it.
func (p *procedure) attempt(
	ctx context.Context, head multiplex.Call, request connect.AnyRequest,
) (connect.AnyResponse, error) {
	if p.mayStream && p.link.Transport == nil {
		response, err := p.onStream(ctx, head, request)
		if !isNotForStream(err) {
			return response, err
		}
	}
	if head.RequestID != "" {
		request.Header().Set(api.RequestIDHeader, head.RequestID)
	}
	if head.Repeated {
		request.Header().Set(api.RepeatedHeader, "1")
	}
	return p.overHTTP(ctx, request)
}

var errTooLarge = errors.New("the call is too large for a stream")

// isNotForStream reports whether a call was not sent, and HTTP may take it.
func isNotForStream(err error) bool {
	return errors.Is(err, errTooLarge) || errors.Is(err, errNoStreams) ||
		errors.Is(err, errStreamFull) || errors.Is(err, errRetired)
}

func (p *procedure) onStream(
	ctx context.Context, head multiplex.Call, request connect.AnyRequest,
) (connect.AnyResponse, error) {
	body, err := encodeCall(head, request.Any().(proto.Message))
	if err != nil {
		return nil, err
	}
	defer clear(body) // it may hold a key
	response, err := p.responses.make(p.overHTTP, request)
	if err != nil {
		return nil, err
	}

	a := attemptOf(ctx)
	a.dispatched.Store(true)
	frame, err := p.link.session.Load().streams.call(ctx, a.address, multiplex.KindCall, body)
	if err != nil {
		return nil, err
	}
	defer clear(frame.Body)
	return response, decodeAnswer(frame, response.Any().(proto.Message))
}

func encodeCall(head multiplex.Call, message proto.Message) ([]byte, error) {
	size := proto.Size(message)
	if !head.Fits(size) {
		return nil, errTooLarge
	}
	body := head.Append(make([]byte, 0, head.HeadBytes()+size))
	return proto.MarshalOptions{UseCachedSize: true}.MarshalAppend(body, message)
}

// decodeAnswer fills in the reply, or returns the error that the same call by HTTP would.
func decodeAnswer(frame multiplex.Frame, reply proto.Message) error {
	switch {
	case frame.Kind == multiplex.KindReply:
		return proto.Unmarshal(frame.Body, reply)
	case frame.Kind == multiplex.KindRefusal:
		refusal := new(api.Refusal)
		if err := proto.Unmarshal(frame.Body, refusal); err != nil {
			return multiplex.ErrMalformed
		}
		return codes.FromDetail(refusal).Wire()
	case len(frame.Body) > 0:
		return connect.NewError(connect.Code(frame.Body[0]), errors.New(string(frame.Body[1:])))
	}
	return multiplex.ErrMalformed
}
