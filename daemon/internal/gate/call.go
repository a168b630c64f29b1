package gate

import (
	"context"
	"net/http"
	"path"

	"google.golang.org/protobuf/proto"

	"github.com/keyplex/keyplex/daemon/internal/fair"
	"github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/trail"
)

// A call is what the gate knows of one request.
type call struct {
	peer      Peer
	requestID string
	repeated  bool
	secrets   [][]byte
	meter     *Meter

	// For its audit record.
	action             trail.Action
	request            proto.Message
	resource, detail   string
	described, routine bool
}

type callKey struct{}

// Serve passes a peer's request to the services.
func Serve(services http.Handler, w http.ResponseWriter, r *http.Request, peer Peer) {
	c := &call{
		peer: peer, action: trail.Action(path.Base(r.URL.Path)),
		requestID: r.Header.Get(keyplexv1.RequestIDHeader), repeated: r.Header.Get(keyplexv1.RepeatedHeader) != "",
	}
	defer func() {
		for _, b := range c.secrets {
			clear(b)
		}
	}()
	user, _ := peer.User()
	services.ServeHTTP(w, r.WithContext(context.WithValue(fair.For(r.Context(), user), callKey{}, c)))
}

// PeerOf returns who made the request.
func PeerOf(ctx context.Context) Peer { return callOf(ctx).peer }

// WipeAfterReply zeroes a part of the reply once it is sent.
func WipeAfterReply(ctx context.Context, b []byte) {
	c := callOf(ctx)
	c.secrets = append(c.secrets, b)
}

func callOf(ctx context.Context) *call {
	if c, ok := ctx.Value(callKey{}).(*call); ok {
		return c
	}
	return &call{} // of nobody, who is refused everything
}
