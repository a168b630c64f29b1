package cluster

import (
	"context"
	"runtime"
	"sync"
	"time"
)

// rounds shares the result of a function among callers, running it once at a
// time. A caller gets only the result of a run that began after it joined.
type rounds struct {
	run func() reply

	mu      sync.Mutex
	running bool
	next    *round // not yet begun

	wasShared bool // the last round had several callers; only for the one drain that runs
}

// briefWait is how long the callers of a round heed nothing else. Most rounds end well within
// it, and their callers then need no timers of their own.
const briefWait = 10 * time.Millisecond

type round struct {
	callers int
	brief   chan struct{} // closed with done, or after briefWait
	timer   *time.Timer   // that closes brief
	done    chan struct{}
	result  reply
}

func newRound() *round {
	r := &round{brief: make(chan struct{}), done: make(chan struct{})}
	r.timer = time.AfterFunc(briefWait, func() { close(r.brief) })
	return r
}

func (r *round) end(result reply) {
	r.result = result
	close(r.done)
	if r.timer.Stop() {
		close(r.brief)
	}
}

func (rs *rounds) join(ctx context.Context, deadline time.Time) reply {
	rs.mu.Lock()
	if rs.next == nil {
		rs.next = newRound()
	}
	r := rs.next
	r.callers++
	if !rs.running {
		rs.running = true
		go rs.drain()
	}
	rs.mu.Unlock()

	<-r.brief
	select {
	case <-r.done:
		return r.result
	default:
	}
	select {
	case <-r.done:
		return r.result
	case <-time.After(time.Until(deadline)):
	case <-ctx.Done():
	}
	return reply{err: noQuorum(errSlowLeader)}
}

func (rs *rounds) drain() {
	for {
		if rs.wasShared {
			runtime.Gosched() // so that the callers that are ready to run join this round
		}
		rs.mu.Lock()
		r := rs.next
		rs.next, rs.running = nil, r != nil
		rs.mu.Unlock()
		if r == nil {
			return
		}
		rs.wasShared = r.callers > 1
		r.end(rs.run())
	}
}
