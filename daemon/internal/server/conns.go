package server

import (
	"context"
	"crypto/tls"
	"net"
	"sync"

	"github.com/keyplex/keyplex/daemon/internal/gate"
)

// connections knows who is at the other end of each connection, so that a
// revocation can end it.
type connections struct {
	mu    sync.Mutex
	peers map[net.Conn]*connection
}

type connection struct {
	peer   gate.Peer
	doomed bool
	end    context.CancelFunc
}

func (c *connections) identify(conn *tls.Conn) gate.Peer {
	c.mu.Lock()
	defer c.mu.Unlock()
	known := c.peers[conn]
	if known == nil {
		if c.peers == nil {
			c.peers = map[net.Conn]*connection{}
		}
		state := conn.ConnectionState()
		known = &connection{peer: gate.Identify(&state)}
		known.peer.Connection, known.end = context.WithCancel(context.Background())
		c.peers[conn] = known
	}
	return known.peer
}

func (c *connections) forget(conn net.Conn) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if known := c.peers[conn]; known != nil {
		known.end()
		delete(c.peers, conn)
	}
}

// endRevoked closes the connections that it finds revoked for the second time
// running. The gate refuses their requests from the first moment; the delay
// lets them hear why.
func (c *connections) endRevoked(revoked func(gate.Peer) bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for conn, known := range c.peers {
		was := known.doomed
		if known.doomed = revoked(known.peer); known.doomed && was {
			conn.(*tls.Conn).NetConn().Close() // closing the TLS layer could block
			known.end()
			delete(c.peers, conn)
		}
	}
}

// A raftListener passes on the connections that asked for Raft in their handshake.
type raftListener struct {
	conns  chan net.Conn
	closed chan struct{}
	close  func()
}

func newRaftListener() *raftListener {
	closed := make(chan struct{})
	return &raftListener{make(chan net.Conn), closed, sync.OnceFunc(func() { close(closed) })}
}

// lend returns when Raft has finished with the connection.
func (l *raftListener) lend(conn net.Conn) {
	done := make(chan struct{})
	select {
	case l.conns <- lentConn{conn, sync.OnceFunc(func() { close(done) })}:
		<-done
	case <-l.closed:
	}
}

func (l *raftListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *raftListener) Close() error {
	l.close()
	return nil
}

func (*raftListener) Addr() net.Addr { return &net.TCPAddr{} }

type lentConn struct {
	net.Conn
	giveBack func()
}

func (c lentConn) Close() error {
	defer c.giveBack()
	return c.Conn.Close()
}
