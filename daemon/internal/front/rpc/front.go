// Package rpc is the front of Keyplex's own API: Connect RPCs, over HTTP or on a
// multiplexed stream, and the two plain HTTP calls on lists of blocks. It turns a
// request into a [gate.Caller] and a call of a service, and has no rule of its own.
package rpc

import (
	"context"
	"math"
	"net/http"
	"time"

	"connectrpc.com/connect"
	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/protobuf/proto"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/fair"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/longname"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
)

// Front routes the requests of one node.
type Front struct {
	// State returns the node's state, in which users have their long names. It may be nil.
	State func() *cluster.View

	mux      *http.ServeMux
	routes   map[string]route
	refuser  gate.Refuser
	requests *fair.Queue
	signs    *fair.Queue
	errors   *connect.ErrorWriter
	options  connect.HandlerOption
}

// New returns a front that serves nothing until [Mount] adds it.
func New(refuser gate.Refuser, requests *fair.Queue, registry prometheus.Registerer) *Front {
	f := &Front{
		mux: http.NewServeMux(), routes: declareRoutes(registry),
		refuser: refuser, requests: requests, signs: gate.NewSignQueue(), errors: connect.NewErrorWriter(),
	}
	f.options = connect.WithHandlerOptions(
		connect.WithInterceptors(f),
		connect.WithCodec(knownFields{}),
		connect.WithCodec(strictJSON("json")),
		connect.WithCodec(strictJSON("json; charset=utf-8")),
		connect.WithReadMaxBytes(maxRequestBytes),
		connect.WithCompressMinBytes(math.MaxInt), // a compressed length could tell of a secret
	)
	return f
}

// Mount adds a service, given the function that makes its generated handler.
func Mount[Service any](f *Front, newHandler func(Service, ...connect.HandlerOption) (string, http.Handler), service Service) {
	path, handler := newHandler(service, f.options)
	addMethods(f.routes, path, service)
	f.mux.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) {
		// A long request is likely to have a long reply.
		if r.ContentLength > 32<<10 && r.Header.Get("Content-Type") == "application/proto" {
			w = gathering(w, r)
		}
		handler.ServeHTTP(w, r)
	})
}

// Serve answers a request of a peer.
func (f *Front) Serve(w http.ResponseWriter, r *http.Request, peer gate.Peer) {
	f.ServeFor(gate.API, w, r, peer)
}

// ServeFor is [Front.Serve] for a request that another front makes on a peer's behalf.
func (f *Front) ServeFor(via gate.Interface, w http.ResponseWriter, r *http.Request, peer gate.Peer) {
	began := time.Now()
	route := f.routes[r.URL.Path]
	ctx, end := gate.Begin(r.Context(), gate.Caller{
		Credential: peer, Interface: via, Connection: peer.Connection, Action: route.auditedAs(),
		RequestID: r.Header.Get(api.RequestIDHeader), Repeated: r.Header.Get(api.RepeatedHeader) != "",
	})
	defer end()
	f.serveInTurn(w, r.WithContext(ctx), peer)
	route.observe(began)
}

// WrapUnary implements [connect.Interceptor].
func (f *Front) WrapUnary(next connect.UnaryFunc) connect.UnaryFunc {
	return func(ctx context.Context, request connect.AnyRequest) (connect.AnyResponse, error) {
		message, _ := request.Any().(proto.Message)
		gate.NoteRequest(ctx, message)
		response, err := next(ctx, request)
		if err != nil {
			return nil, f.refuser.Refuse(ctx, err).Wire()
		}
		reply, _ := response.Any().(proto.Message)
		f.showLongNames(reply)
		return response, nil
	}
}

func (f *Front) showLongNames(reply proto.Message) {
	if f.State != nil {
		longname.Show(f.State(), reply)
	}
}

// WrapStreamingHandler implements [connect.Interceptor].
func (f *Front) WrapStreamingHandler(next connect.StreamingHandlerFunc) connect.StreamingHandlerFunc {
	return func(ctx context.Context, conn connect.StreamingHandlerConn) error {
		if err := next(ctx, conn); err != nil {
			return f.refuser.Refuse(ctx, err).Wire()
		}
		return nil
	}
}

// WrapStreamingClient implements [connect.Interceptor].
func (*Front) WrapStreamingClient(next connect.StreamingClientFunc) connect.StreamingClientFunc {
	return next
}
