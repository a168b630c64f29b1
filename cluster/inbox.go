package cluster

import (
	"context"
	"sync"

	"github.com/hashicorp/raft"
)

// An inbox carries peers' messages to Raft's main loop, and tells it of commits
// that this node has heard of first.
//
// A follower learns that an entry is committed from the leader's next append,
// which on a quiet cluster is a timer away. But the answer to a forwarded write
// or read says the same. The inbox puts that knowledge into the appends passing
// through, and if the entry has already passed it repeats the last append with
// no entries. Either way Raft gets a message that the leader could have sent,
// and checks it against its log as usual.
type inbox struct {
	ctx      context.Context
	out      chan raft.RPC
	snapshot func() position
	news     chan struct{}

	mu        sync.Mutex
	committed position
}

func newInbox(ctx context.Context, snapshot func() position) *inbox {
	return &inbox{ctx: ctx, out: make(chan raft.RPC), snapshot: snapshot, news: make(chan struct{}, 1)}
}

// noteCommit records that the log is committed up to p.
func (in *inbox) noteCommit(p position) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if p.index > in.committed.index {
		in.committed = p
		signal(in.news)
	}
}

func (in *inbox) run(received <-chan raft.RPC) {
	var echo raft.AppendEntriesRequest // an empty append that follows the last real one
	for {
		select {
		case rpc := <-received:
			if req, ok := rpc.Command.(*raft.AppendEntriesRequest); ok {
				echo = following(req)
				echo.LeaderCommitIndex = in.commitIndex(&echo)
				req.LeaderCommitIndex = echo.LeaderCommitIndex
				in.vouch(req)
			}
			in.deliver(rpc)
		case <-in.news:
			if index := in.commitIndex(&echo); index > echo.LeaderCommitIndex {
				echo.LeaderCommitIndex = index
				req := echo
				in.deliver(raft.RPC{Command: &req, RespChan: make(chan raft.RPCResponse, 1)})
			}
		case <-in.ctx.Done():
			return
		}
	}
}

// following returns the empty append that could come right after req.
func following(req *raft.AppendEntriesRequest) raft.AppendEntriesRequest {
	next := *req
	if n := len(req.Entries); n > 0 {
		next.PrevLogEntry, next.PrevLogTerm, next.Entries = req.Entries[n-1].Index, req.Entries[n-1].Term, nil
	}
	return next
}

// commitIndex returns the most that an empty append can declare committed. That
// is never past the entry it proves to match, since beyond that this node's log
// may hold a deposed leader's entries.
func (in *inbox) commitIndex(req *raft.AppendEntriesRequest) uint64 {
	in.mu.Lock()
	defer in.mu.Unlock()
	index := req.LeaderCommitIndex
	if req.Term >= in.committed.term {
		index = max(index, in.committed.index)
	}
	return min(index, req.PrevLogEntry)
}

// vouch waives Raft's check of the entry before an append if the snapshot ends
// with that entry. Raft does not look there when its log reaches further, as a
// deposed leader's may: it would refuse the append and be sent the same snapshot
// for ever.
func (in *inbox) vouch(req *raft.AppendEntriesRequest) {
	if (position{req.PrevLogEntry, req.PrevLogTerm}) == in.snapshot() {
		req.PrevLogEntry, req.PrevLogTerm = 0, 0
	}
}

// campaign starts an election without waiting for a leader's silence.
func (in *inbox) campaign() {
	req := &raft.TimeoutNowRequest{RPCHeader: raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax}}
	in.deliver(raft.RPC{Command: req, RespChan: make(chan raft.RPCResponse, 1)})
}

func (in *inbox) deliver(rpc raft.RPC) {
	select {
	case in.out <- rpc:
	case <-in.ctx.Done():
	}
}
