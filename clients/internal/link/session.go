package link

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyplex/keyplex/protocol/bulk"
	"github.com/keyplex/keyplex/protocol/identity"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
)

const (
	// dialTimeout is how long a call waits for a connection and its handshake, or for the answer to a ping.
	dialTimeout = 1500 * time.Millisecond
	// streamHandshakeTimeout is how long the handshake of a stream goes on, though no call waits for it.
	// If a crowd of agents dropped theirs and began again, a busy node would never finish one.
	streamHandshakeTimeout = 10 * time.Second

	maxIdleConns = 256
	// maxHandshakes is for each node. In a crowd of them, all would time out together.
	maxHandshakes = 2
	// idleTimeout is how long a connection is kept with no call. A stream may last twice that.
	idleTimeout = time.Minute

	smallBodyBytes = 3 << 10 // with its headers, within the transport's buffer
)

// A session is the connections that were made with one certificate.
type session struct {
	certificate *x509.Certificate
	tls         *tls.Config
	transport   *http.Transport
	streams     streams
	learn       func(endpoints string)
	handshakes  sync.Map // of chan struct{}, by address
	renewAt     atomic.Pointer[time.Time]
}

// newSession returns a session that gives learn the addresses that nodes announce.
func newSession(file *File, learn func(endpoints string)) *session {
	s := &session{certificate: file.own.Leaf, tls: file.TLS(), learn: learn}
	s.streams = streams{dial: s.dialStream, learn: learn}
	s.tls.DynamicRecordSizingDisabled = true
	s.renewAt.Store(new(identity.RenewAt(s.certificate)))
	s.transport = &http.Transport{
		DialTLSContext:      s.dialInTurn,
		DisableCompression:  true,
		MaxIdleConnsPerHost: maxIdleConns,
		IdleConnTimeout:     idleTimeout,
	}
	return s
}

// close ends the connections that no call is using, and each stream when its calls have ended.
func (s *session) close() {
	s.transport.CloseIdleConnections()
	s.streams.retireAll()
}

func (s *session) sendHTTP(r *http.Request, address string) (*http.Response, error) {
	return roundTrip(s.transport, r, address, s.learn)
}

func roundTrip(t http.RoundTripper, r *http.Request, address string, learn func(string)) (*http.Response, error) {
	url := *r.URL
	url.Host = address
	r.URL, r.Host = &url, address
	if err := inline(r); err != nil {
		return nil, err
	}
	reply, err := t.RoundTrip(r)
	if err == nil {
		learn(reply.Header.Get(api.EndpointsHeader))
	}
	return reply, err
}

// inline lets a small request leave in one packet. The transport sends the
// headers ahead of any body that it does not know to be in memory.
func inline(r *http.Request) error {
	if r.ContentLength <= 0 || r.ContentLength > smallBodyBytes {
		return nil
	}
	body := make([]byte, r.ContentLength)
	_, err := io.ReadFull(r.Body, body)
	err = errors.Join(err, r.Body.Close())
	r.Body = io.NopCloser(bytes.NewReader(body))
	return err
}

// dialInTurn may keep a call waiting, which meanwhile takes any connection that comes free.
func (s *session) dialInTurn(ctx context.Context, _, address string) (net.Conn, error) {
	stored, _ := s.handshakes.LoadOrStore(address, make(chan struct{}, maxHandshakes))
	turns := stored.(chan struct{})
	select {
	case turns <- struct{}{}:
		defer func() { <-turns }()
		return s.dial(ctx, address)
	case <-time.After(longPatience):
		return nil, unsentError{os.ErrDeadlineExceeded}
	case <-ctx.Done():
		return nil, unsentError{ctx.Err()}
	}
}

func (s *session) dial(ctx context.Context, address string) (net.Conn, error) {
	secure, err := handshake(ctx, address, s.tls, dialTimeout)
	if err != nil {
		return nil, err
	}
	return &conn{Conn: secure, under: secure.NetConn().(*bulk.Conn)}, nil
}

// handshake returns a TLS connection over a [bulk.Conn], or an [unsentError].
func handshake(ctx context.Context, address string, config *tls.Config, timeout time.Duration) (*tls.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	raw, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, unsentError{err}
	}
	secure := tls.Client(&bulk.Conn{Conn: raw}, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		raw.Close()
		return nil, unsentError{err}
	}
	return secure, nil
}

// An unsentError is a failure before which no node saw the request.
type unsentError struct{ error }

func (e unsentError) Unwrap() error { return e.error }

type conn struct {
	net.Conn
	under  *bulk.Conn
	record []byte
}

// ReadFrom is how the transport sends a body that is not a small one.
func (c *conn) ReadFrom(body io.Reader) (n int64, err error) {
	if c.record == nil {
		c.record = make([]byte, 16<<10)
	}
	err = c.under.Gather(func() error {
		n, err = io.CopyBuffer(c.Conn, body, c.record)
		return err
	})
	return n, err
}
