package rpc

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/protocol/multiplex"
)

const (
	// IdleTimeout is how long a connection is kept with no request.
	IdleTimeout = 5 * time.Minute
	// smallAnswerBytes is the size of an answer that never waits for room. A refusal is one,
	// since it holds no slot of the queue that would bound how many wait.
	smallAnswerBytes = 1 << 10
)

var errStopped = errors.New("the stream takes no more calls")

// A stream is one connection of a user. One goroutine reads it, and each call has another.
type stream struct {
	*Streams
	conn       net.Conn
	peer       gate.Peer
	credential gate.Credential // the peer, which is too large to convert for each call
	out        *multiplex.Writer
	stopped    atomic.Bool
	answering  sync.WaitGroup

	mu        sync.Mutex
	calls     map[multiplex.ID]context.CancelFunc // that are unanswered
	announced string
}

func (s *stream) serve() {
	defer s.answering.Wait()
	in := multiplex.NewReader(s.conn, multiplex.MaxCallBytes)
	for {
		frame, err := s.read(in)
		if err == nil {
			err = s.receive(frame)
		}
		if err == nil {
			continue
		}
		if !s.stopped.Load() {
			s.abort()
		}
		return
	}
}

func (s *stream) read(in *multiplex.Reader) (multiplex.Frame, error) {
	if !in.HasFrame() {
		if err := s.readWithin(IdleTimeout); err != nil {
			return multiplex.Frame{}, err
		}
		if err := in.Await(); err != nil {
			return multiplex.Frame{}, err
		}
	}
	if !in.HasFrame() {
		if err := s.readWithin(stallTimeout); err != nil {
			return multiplex.Frame{}, err
		}
	}
	return in.Next()
}

// readWithin sets the deadline before it looks for a stop, whose own deadline it might replace.
func (s *stream) readWithin(d time.Duration) error {
	err := s.conn.SetReadDeadline(time.Now().Add(d))
	if s.stopped.Load() {
		return errStopped
	}
	return err
}

// stopReading ends the stream once the calls that have been read are answered.
func (s *stream) stopReading() {
	s.stopped.Store(true)
	_ = s.conn.SetReadDeadline(time.Now()) // only a closed connection refuses
}

// abort cancels every call, and ends any write that waits for the client.
func (s *stream) abort() {
	cut(s.conn)
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, cancel := range s.calls {
		cancel()
	}
}

func (s *stream) receive(frame multiplex.Frame) error {
	switch frame.Kind {
	case multiplex.KindCall:
		return s.start(frame)
	case multiplex.KindPing:
		return s.pong(frame.ID)
	case multiplex.KindCancel:
		s.mu.Lock()
		defer s.mu.Unlock()
		// Its answer may be on the way.
		if cancel := s.calls[frame.ID]; cancel != nil {
			cancel()
		}
		return nil
	default:
		return multiplex.ErrMalformed
	}
}

func (s *stream) start(frame multiplex.Frame) error {
	call, err := multiplex.ParseCall(frame.Body)
	if err != nil {
		return err
	}
	// A client that takes no answers gets no more work done.
	s.out.AwaitRoom()
	ctx, err := s.open(frame.ID)
	if err != nil {
		return err
	}
	s.inHand <- struct{}{}
	s.answering.Add(1)
	s.workers.run(func() {
		defer s.answering.Done()
		s.answer(ctx, frame.ID, call)
	})
	if s.peer.Excess != nil {
		s.stopReading()
	}
	return nil
}

// pong answers a ping, which passes no gate and waits in no queue.
func (s *stream) pong(id multiplex.ID) error {
	s.out.AwaitRoom()
	if _, err := s.open(id); err != nil {
		return err
	}
	s.send(multiplex.Frame{ID: id, Kind: multiplex.KindReply})
	if s.peer.Excess != nil {
		s.stopReading()
	}
	return nil
}

// open enters a call as unanswered, and returns its context.
func (s *stream) open(id multiplex.ID) (context.Context, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.calls[id] != nil || len(s.calls) == multiplex.MaxCalls {
		return nil, multiplex.ErrMalformed
	}
	ctx, cancel := context.WithCancel(context.Background())
	s.calls[id] = cancel
	return ctx, nil
}

// send queues the answer to a call. The first goroutine to queue one writes for all,
// and so keeps its slot of the gate's queue for as long as the client keeps it waiting.
func (s *stream) send(answer multiplex.Frame) {
	if len(answer.Body) > smallAnswerBytes {
		s.out.AwaitRoom()
	}
	endpoints := s.endpoints()
	mustFlush := false

	s.mu.Lock()
	cancel := s.calls[answer.ID]
	delete(s.calls, answer.ID)
	isAlone := len(s.calls) == 0
	if endpoints != s.announced {
		s.announced = endpoints
		mustFlush = s.out.Queue(multiplex.Frame{Kind: multiplex.KindEndpoints, Body: []byte(endpoints)})
	}
	s.mu.Unlock()

	cancel()
	if s.out.Queue(answer) {
		mustFlush = true
	}
	for mustFlush {
		if !isAlone {
			runtime.Gosched() // so that the calls that are ready to run share the write
		}
		mustFlush = s.out.Flush()
		isAlone = false
	}
}

// An impatientConn gives up on a client that stops reading.
type impatientConn struct{ net.Conn }

func (c impatientConn) Write(p []byte) (int, error) {
	_ = c.SetWriteDeadline(time.Now().Add(stallTimeout)) // only a closed connection refuses
	n, err := c.Conn.Write(p)
	if err != nil {
		cut(c.Conn)
	}
	return n, err
}

// cut closes a connection beneath TLS, whose own closing could block.
func cut(conn net.Conn) {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	_ = conn.Close() // it may be closed already
}
