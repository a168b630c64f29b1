package cluster

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"
)

// A link is one connection to a peer, shared by concurrent requests. It is not
// mended when it fails.
type link struct {
	to    Member
	ctx   context.Context // ends with the cause of the failure
	fail  context.CancelCauseFunc
	ready chan struct{} // closed once conn is set
	conn  net.Conn
	queue chan frame

	mu      sync.Mutex
	lastID  uint64
	waiting map[uint64]chan<- reply // until answered, even if the caller has left
}

func newLink(ctx context.Context, to Member) *link {
	l := &link{
		to:      to,
		ready:   make(chan struct{}),
		queue:   make(chan frame, maxRequests),
		waiting: make(map[uint64]chan<- reply),
	}
	l.ctx, l.fail = context.WithCancelCause(ctx)
	return l
}

// run connects and carries frames until the link fails.
func (l *link) run(m *mux) {
	c, err := m.dial(l.ctx, l.to, requestProtocol)
	if err != nil {
		l.fail(err)
		return
	}
	defer c.Close()
	l.conn = c
	close(l.ready)
	var wg sync.WaitGroup
	wg.Go(func() { l.fail(writeFrames(l.ctx, c, l.queue)) })
	l.fail(readFrames(c, l.receive))
	wg.Wait()
}

// call sends req and waits for the reply. If there is none, the error is
// ErrUnknownOutcome for a change that may have left, and otherwise ErrNoQuorum.
func (l *link) call(ctx context.Context, req request) reply {
	select {
	case <-l.ready:
	case <-l.ctx.Done():
	case <-ctx.Done():
	}
	answer := make(chan reply, 1)
	err := l.interruption(ctx)
	if err == nil {
		err = l.send(req.encode(), answer)
	}
	if err != nil {
		return reply{err: noQuorum(err)}
	}
	select {
	case r := <-answer:
		return r
	case <-l.ctx.Done():
	case <-ctx.Done():
	}
	switch {
	case len(answer) > 0:
		return <-answer
	case req.op.changes():
		return reply{err: unknownOutcome(l.interruption(ctx))}
	}
	return reply{err: noQuorum(l.interruption(ctx))}
}

func (l *link) interruption(ctx context.Context) error {
	for _, ctx := range []context.Context{l.ctx, ctx} {
		if ctx.Err() != nil {
			return fmt.Errorf("no answer from node %q: %w", l.to.ID, context.Cause(ctx))
		}
	}
	return nil
}

func (l *link) send(body []byte, answer chan<- reply) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch len(l.waiting) {
	case maxRequests:
		return fmt.Errorf("node %q has too many requests to answer", l.to.ID)
	case 0:
		if err := l.conn.SetReadDeadline(time.Now().Add(stallTimeout)); err != nil {
			return err
		}
	}
	l.lastID++
	l.waiting[l.lastID] = answer
	l.queue <- frame{l.lastID, body} // has room for all that are waiting
	return nil
}

func (l *link) receive(f frame) error {
	r, err := decodeReply(f.body)
	if err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	answer, ok := l.waiting[f.id]
	if !ok {
		return errors.New("a reply matches no request")
	}
	delete(l.waiting, f.id)
	answer <- r
	if len(l.waiting) == 0 {
		return l.conn.SetReadDeadline(time.Time{})
	}
	return l.conn.SetReadDeadline(time.Now().Add(stallTimeout))
}

// serveLink is the far end of a link. It answers requests until c fails.
func serveLink(ctx context.Context, c net.Conn, answer func(context.Context, request) reply) {
	var wg sync.WaitGroup
	defer wg.Wait()
	defer c.Close()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	replies := make(chan frame, maxRequests)
	wg.Go(func() {
		_ = writeFrames(ctx, c, replies) // the peer sees the connection close
		cancel()
		_ = c.Close()
	})
	slots := make(chan struct{}, maxRequests)
	_ = readFrames(c, func(f frame) error {
		select {
		case slots <- struct{}{}:
		case <-ctx.Done():
			return ctx.Err()
		}
		req, err := decodeRequest(f.body)
		wg.Go(func() {
			defer func() { <-slots }()
			r := reply{err: err}
			if err == nil {
				r = answer(ctx, req)
			}
			select {
			case replies <- frame{f.id, r.encode()}:
			case <-ctx.Done():
			}
		})
		return nil
	})
}
