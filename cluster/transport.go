package cluster

import (
	"io"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
)

// A transport is Raft's network transport, made to dial by node ID, to keep Raft
// from backing off, and to deliver through an inbox.
type transport struct {
	*raft.NetworkTransport
	stream *stream
	inbox  *inbox
	raft   atomic.Pointer[raft.Raft] // set before any connection is accepted
}

func newTransport(m *mux, address string, in *inbox) *transport {
	s := &stream{mux: m, address: advertised(address), accepted: make(chan net.Conn)}
	return &transport{stream: s, inbox: in, NetworkTransport: raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream:  s,
		Logger:  m.log,
		MaxPool: 2, // entries and heartbeats
		Timeout: exchangeTimeout,
		// No pipeline: entries that gather during one exchange share the next sync,
		// and every exchange passes through AppendEntries below.
		MaxRPCsInFlight:         1,
		MsgpackUseNewTimeFormat: true,
	})}
}

func (t *transport) Consumer() <-chan raft.RPC { return t.inbox.out }

// SetHeartbeatHandler lets a heartbeat overtake the disk only if it changes
// neither term nor role. Raft's handler would do both, racing with its main loop.
func (t *transport) SetHeartbeatHandler(handle func(raft.RPC)) {
	t.NetworkTransport.SetHeartbeatHandler(func(rpc raft.RPC) {
		r := t.raft.Load()
		if req, ok := rpc.Command.(*raft.AppendEntriesRequest); ok && r.State() == raft.Follower && req.Term == r.CurrentTerm() {
			handle(rpc)
		} else {
			t.inbox.deliver(rpc)
		}
	})
}

func (t *transport) AppendEntries(id raft.ServerID, address raft.ServerAddress, req *raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse) error {
	if isHeartbeat(req) {
		return t.NetworkTransport.AppendEntries(id, route(id, address), req, resp)
	}
	// Raft takes note of what was sent from req itself.
	size := 0
	for i, l := range req.Entries {
		if size += len(l.Data); size > maxBatchBytes {
			req.Entries = req.Entries[:i]
			break
		}
	}
	return t.insist(id, address, req, resp)
}

func (t *transport) InstallSnapshot(id raft.ServerID, address raft.ServerAddress, req *raft.InstallSnapshotRequest, resp *raft.InstallSnapshotResponse, data io.Reader) error {
	err := t.NetworkTransport.InstallSnapshot(id, route(id, address), req, resp, data)
	if err != nil {
		// The data cannot be sent twice; hold the error until a retry can succeed.
		heartbeat := &raft.AppendEntriesRequest{RPCHeader: req.RPCHeader, Term: req.Term}
		_ = t.insist(id, address, heartbeat, new(raft.AppendEntriesResponse))
	}
	return err
}

// insist repeats req while the peer is unreachable or cannot store it. If Raft
// saw each failure it would back off, and leave a peer that has returned waiting
// for up to ten seconds.
func (t *transport) insist(id raft.ServerID, address raft.ServerAddress, req *raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse) error {
	for {
		err := t.NetworkTransport.AppendEntries(id, route(id, address), req, resp)
		answered := err == nil && (resp.Success || resp.NoRetryBackoff || resp.Term > req.Term)
		if answered || !sleep(t.stream.mux.ctx, 2*retryPause) || !t.leads(id, address, req.Term) {
			return err
		}
	}
}

// leads reports whether this node still leads in term, with that peer following.
func (t *transport) leads(id raft.ServerID, address raft.ServerAddress, term uint64) bool {
	r := t.raft.Load()
	return r != nil && r.State() == raft.Leader && r.CurrentTerm() == term &&
		slices.ContainsFunc(r.GetConfiguration().Configuration().Servers, func(s raft.Server) bool {
			return s.ID == id && s.Address == address
		})
}

func (t *transport) RequestVote(id raft.ServerID, address raft.ServerAddress, req *raft.RequestVoteRequest, resp *raft.RequestVoteResponse) error {
	return t.NetworkTransport.RequestVote(id, route(id, address), req, resp)
}

func (t *transport) RequestPreVote(id raft.ServerID, address raft.ServerAddress, req *raft.RequestPreVoteRequest, resp *raft.RequestPreVoteResponse) error {
	// An election should not be lost to pooled connections that died unnoticed.
	if err := t.NetworkTransport.RequestPreVote(id, route(id, address), req, resp); err == nil {
		return nil
	}
	return t.NetworkTransport.RequestPreVote(id, route(id, address), req, resp)
}

func (t *transport) TimeoutNow(id raft.ServerID, address raft.ServerAddress, req *raft.TimeoutNowRequest, resp *raft.TimeoutNowResponse) error {
	return t.NetworkTransport.TimeoutNow(id, route(id, address), req, resp)
}

func isHeartbeat(req *raft.AppendEntriesRequest) bool {
	return req.PrevLogEntry == 0 && len(req.Entries) == 0 && req.LeaderCommitIndex == 0
}

// route packs a peer's ID into its address, which is all that Raft passes to Dial.
func route(id raft.ServerID, address raft.ServerAddress) raft.ServerAddress {
	return raft.ServerAddress(id) + "\x00" + address
}

// A stream is the mux's Raft protocol, as a [raft.StreamLayer].
type stream struct {
	mux      *mux
	address  advertised
	accepted chan net.Conn
}

func (s *stream) Dial(route raft.ServerAddress, _ time.Duration) (net.Conn, error) {
	id, address, _ := strings.Cut(string(route), "\x00")
	return s.mux.dial(s.mux.ctx, Member{ID: NodeID(id), Address: address}, raftProtocol)
}

func (s *stream) handle(c net.Conn) {
	select {
	case s.accepted <- c:
	case <-s.mux.ctx.Done():
	}
}

func (s *stream) Accept() (net.Conn, error) {
	select {
	case c := <-s.accepted:
		return c, nil
	case <-s.mux.ctx.Done():
		return nil, net.ErrClosed
	}
}

func (s *stream) Addr() net.Addr { return s.address }

// Close leaves the listener to the mux, which has ended by the time Raft does.
func (*stream) Close() error { return nil }

// advertised is the address by which peers reach this node.
type advertised string

func (advertised) Network() string  { return "tcp" }
func (a advertised) String() string { return string(a) }
