package link

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"net"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyplex/keyplex/protocol/bulk"
	"github.com/keyplex/keyplex/protocol/identity"
)

const (
	// dialTimeout covers a connection and its handshake.
	dialTimeout  = 1500 * time.Millisecond
	maxIdleConns = 256
	// maxHandshakes is for each node. In a crowd of them, all would time out together.
	maxHandshakes = 2
)

// A session is the connections that were made with one certificate.
type session struct {
	certificate *x509.Certificate
	tls         *tls.Config
	transport   *http.Transport
	handshakes  sync.Map // of chan struct{}, by address
	renewAt     atomic.Pointer[time.Time]
}

func newSession(file *File) *session {
	s := &session{certificate: file.own.Leaf, tls: file.TLS()}
	s.tls.DynamicRecordSizingDisabled = true
	s.renewAt.Store(new(identity.RenewAt(s.certificate)))
	s.transport = &http.Transport{
		DialTLSContext:      s.dialInTurn,
		DisableCompression:  true,
		MaxIdleConnsPerHost: maxIdleConns,
		IdleConnTimeout:     time.Minute,
	}
	return s
}

// dialInTurn may keep a call waiting, which meanwhile takes any connection that comes free.
func (s *session) dialInTurn(ctx context.Context, network, address string) (net.Conn, error) {
	stored, _ := s.handshakes.LoadOrStore(address, make(chan struct{}, maxHandshakes))
	turns := stored.(chan struct{})
	select {
	case turns <- struct{}{}:
		defer func() { <-turns }()
		return s.dial(ctx, network, address)
	case <-time.After(longPatience):
		return nil, unsentError{os.ErrDeadlineExceeded}
	case <-ctx.Done():
		return nil, unsentError{ctx.Err()}
	}
}

func (s *session) dial(ctx context.Context, network, address string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	raw, err := new(net.Dialer).DialContext(ctx, network, address)
	if err != nil {
		return nil, unsentError{err}
	}
	under := &bulk.Conn{Conn: raw}
	secure := tls.Client(under, s.tls)
	if err := secure.HandshakeContext(ctx); err != nil {
		raw.Close()
		return nil, unsentError{err}
	}
	return &conn{Conn: secure, under: under}, nil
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
