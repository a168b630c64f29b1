package rpc

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"time"

	"github.com/keyplex/keyplex/daemon/internal/gate"
)

// The limits on one request; docs/limits.md has them all.
const (
	maxRequestBytes = 2 << 20
	// stallTimeout is how long a client may take to send a request, or to make
	// room for the next part of its reply.
	stallTimeout = 30 * time.Second
)

// serveInTurn serves a request within the limits. Nodes pass, so that load cannot cut
// them off from each other.
func (f *Front) serveInTurn(w http.ResponseWriter, r *http.Request, peer gate.Peer) {
	if peer.IsNode() {
		f.mux.ServeHTTP(w, r)
		return
	}
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(time.Now().Add(stallTimeout)) // only a closed connection refuses
	w = &impatientWriter{ResponseWriter: w, control: control}
	if peer.Excess != nil {
		w.Header().Set("Connection", "close")
	}
	leave, err := f.admit(r.Context(), peer, f.routes[r.URL.Path])
	if err != nil {
		f.refuse(w, r, err)
		return
	}
	defer leave()
	f.mux.ServeHTTP(w, r)
}

// admit waits for a user's turn, which lasts until leave is called.
func (f *Front) admit(ctx context.Context, peer gate.Peer, to route) (leave func(), err error) {
	if peer.Excess != nil {
		return nil, peer.Excess
	}
	if to.isSign {
		return f.signs.Enter(ctx)
	}
	return f.requests.Enter(ctx)
}

// refuse answers a request that no RPC handler will, in the form that its caller expects.
func (f *Front) refuse(w http.ResponseWriter, r *http.Request, err error) {
	// A client that is still sending would see a broken connection and not the reason.
	_, _ = io.CopyN(io.Discard, r.Body, maxRequestBytes)
	refusal := f.refuser.Refuse(r.Context(), err)
	if f.routes[r.URL.Path].isRPC {
		_ = f.errors.Write(w, r, refusal.Wire()) // the client may be gone
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(http.StatusUnprocessableEntity)
	_ = json.NewEncoder(w).Encode(refusal)
}

// An impatientWriter gives up on a client that stops reading.
type impatientWriter struct {
	http.ResponseWriter
	control *http.ResponseController
}

func (w *impatientWriter) Write(p []byte) (int, error) {
	if err := w.control.SetWriteDeadline(time.Now().Add(stallTimeout)); err != nil {
		return 0, err
	}
	return w.ResponseWriter.Write(p)
}

// Flush ends the deadline, which on HTTP/2 would also end a stream that is only quiet.
func (w *impatientWriter) Flush() {
	if w.control.Flush() == nil {
		_ = w.control.SetWriteDeadline(time.Time{}) // only a closed connection refuses
	}
}

func (w *impatientWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
