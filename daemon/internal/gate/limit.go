package gate

import (
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"

	"github.com/keyplex/keyplex/daemon/internal/fair"
)

// The limits on one request; docs/limits.md has them all.
const (
	MaxRequestBytes = 2 << 20
	// stallTimeout is how long a client may take to send a request, or to make
	// room for the next part of its reply.
	stallTimeout = 30 * time.Second
)

// Limiter bounds the requests that a node works on, and shares them among users.
type Limiter struct {
	Requests fair.Queue

	refuser Refuser
	errors  *connect.ErrorWriter
}

// NewLimiter returns a limiter whose refusals are audited.
func NewLimiter(r Refuser) *Limiter {
	return &Limiter{
		Requests: fair.Queue{Of: "requests", Slots: 256, PerUser: 192, Waiting: 2048, Patience: time.Second},
		refuser:  r, errors: connect.NewErrorWriter(),
	}
}

// Wrap puts the services behind the limits. Nodes pass, so that load cannot cut
// them off from each other.
func (l *Limiter) Wrap(services http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		peer := PeerOf(r.Context())
		if peer.node != nil {
			services.ServeHTTP(w, r)
			return
		}
		control := http.NewResponseController(w)
		_ = control.SetReadDeadline(time.Now().Add(stallTimeout)) // only a closed connection refuses
		w = &impatientWriter{ResponseWriter: w, control: control}
		if peer.Excess != nil {
			w.Header().Set("Connection", "close")
			l.Refuse(w, r, peer.Excess)
			return
		}
		leave, err := l.Requests.Enter(r.Context())
		if err != nil {
			l.Refuse(w, r, err)
			return
		}
		defer leave()
		services.ServeHTTP(w, r)
	})
}

// Refuse answers a request that no RPC handler will, in the form that its caller expects.
func (l *Limiter) Refuse(w http.ResponseWriter, r *http.Request, err error) {
	// A client that is still sending would see a broken connection and not the reason.
	_, _ = io.CopyN(io.Discard, r.Body, MaxRequestBytes)
	refusal := l.refuser.Refuse(r.Context(), err)
	if methods()[r.URL.Path] != nil {
		_ = l.errors.Write(w, r, refusal.Wire()) // the client may be gone
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(http.StatusUnprocessableEntity)
	_ = json.NewEncoder(w).Encode(refusal)
}

// methods has every RPC of ours by its path.
var methods = sync.OnceValue(func() map[string]protoreflect.MethodDescriptor {
	byPath := map[string]protoreflect.MethodDescriptor{}
	for file := range protoregistry.GlobalFiles.RangeFiles {
		for i := range file.Services().Len() {
			service := file.Services().Get(i)
			if name := string(service.FullName()); strings.HasPrefix(name, "keyplex.") {
				for j := range service.Methods().Len() {
					byPath["/"+name+"/"+string(service.Methods().Get(j).Name())] = service.Methods().Get(j)
				}
			}
		}
	}
	return byPath
})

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
