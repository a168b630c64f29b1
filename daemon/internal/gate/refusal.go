package gate

import (
	"context"
	"errors"
	"log/slog"
	"slices"

	"connectrpc.com/connect"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/names"
)

// Refuser gives every error of a service a code and a next step.
type Refuser struct {
	Node names.Node
	Log  *slog.Logger
}

// Refuse returns err as a caller should see it.
func (r Refuser) Refuse(procedure string, err error) *codes.Error {
	const status = "see keyplex status"
	is := func(targets ...error) bool {
		return slices.ContainsFunc(targets, func(target error) bool { return errors.Is(err, target) })
	}
	refusal, ok := codes.From(err)
	switch {
	case ok:
	case is(cluster.ErrUnknownOutcome):
		refusal = codes.OutcomeUnknown.Because("node %s lost the leader during the change", r.Node).Try("look whether it was made before you repeat it")
	case is(cluster.ErrNoQuorum):
		refusal = codes.NoQuorum.Because("the cluster has no quorum: node %s cannot reach a majority of the nodes", r.Node).
			Try("start the nodes that keyplex status shows as unreachable")
	case is(hsm.ErrDamagedKey):
		refusal = codes.Damaged.Because("%v", err).Try("restore the key from a backup")
	case is(cluster.ErrConflict, cluster.ErrClosed, cluster.ErrStorage, hsm.ErrUnavailable, hsm.ErrNoMasterKey, hsm.ErrPIN,
		context.Canceled, context.DeadlineExceeded):
		refusal = codes.Unavailable.Because("node %s: %v", r.Node, err).Try(status)
	default:
		r.Log.Error("a request failed", "procedure", procedure, "error", err)
		refusal = codes.Internal.Because("node %s met a fault", r.Node).Try("see that node's log")
	}
	return refusal
}

// WrapUnary implements [connect.Interceptor].
func (r Refuser) WrapUnary(next connect.UnaryFunc) connect.UnaryFunc {
	return func(ctx context.Context, request connect.AnyRequest) (connect.AnyResponse, error) {
		response, err := next(ctx, request)
		if err != nil {
			return nil, r.Refuse(request.Spec().Procedure, err).Wire()
		}
		return response, nil
	}
}

// WrapStreamingHandler implements [connect.Interceptor].
func (r Refuser) WrapStreamingHandler(next connect.StreamingHandlerFunc) connect.StreamingHandlerFunc {
	return func(ctx context.Context, conn connect.StreamingHandlerConn) error {
		if err := next(ctx, conn); err != nil {
			return r.Refuse(conn.Spec().Procedure, err).Wire()
		}
		return nil
	}
}

// WrapStreamingClient implements [connect.Interceptor].
func (Refuser) WrapStreamingClient(next connect.StreamingClientFunc) connect.StreamingClientFunc {
	return next
}
