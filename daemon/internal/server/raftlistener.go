package server

import (
	"net"
	"sync"
)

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
