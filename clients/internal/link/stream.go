package link

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"runtime"
	"sync"
	"time"

	"github.com/keyplex/keyplex/protocol/multiplex"
)

// lastWords is how long a stream is still read after a write has failed, since the node may have said why.
const lastWords = 100 * time.Millisecond

// A stream is one connection to a node, which many calls share.
type stream struct {
	conn  net.Conn
	out   *multiplex.Writer
	learn func(endpoints string)

	mu sync.Mutex
	// calls are those that the node has not answered. One that was abandoned has no channel.
	calls   map[multiplex.ID]chan<- answer
	lastID  multiplex.ID
	waiting int    // callers
	heard   uint64 // frames
	// isBusy says that the last answers came together, so their callers are about to call again together.
	isBusy bool
	// retired says that the stream takes no more calls, and is closed when nobody waits.
	retired bool
	idler   *time.Timer
	idleAt  multiplex.ID // lastID when the idler last looked
}

// An answer is the node's, or else why none will come.
type answer struct {
	multiplex.Frame
	err error
}

// These say that a call was not sent.
var (
	errRetired    = errors.New("the connection has ended")
	errStreamFull = errors.New("the connection has too many calls")
)

func newStream(conn net.Conn, learn func(endpoints string)) *stream {
	s := &stream{conn: conn, learn: learn, calls: map[multiplex.ID]chan<- answer{}}
	s.out = multiplex.NewWriter(s)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.idler = time.AfterFunc(idleTimeout, s.retireIfIdle)
	go s.read()
	return s
}

// call sends a call or a ping, and waits for its answer.
func (s *stream) call(ctx context.Context, kind multiplex.Kind, body []byte) (multiplex.Frame, error) {
	answered := make(chan answer, 1)
	s.mu.Lock()
	if err := s.checkRoom(); err != nil {
		s.mu.Unlock()
		return multiplex.Frame{}, err
	}
	isAlone := len(s.calls) == 0 && !s.isBusy
	id, heard := s.unusedID(), s.heard
	s.calls[id] = answered
	s.waiting++
	s.mu.Unlock()

	mustFlush := s.out.Queue(multiplex.Frame{ID: id, Kind: kind, Body: body})
	if mustFlush && isAlone {
		// The node has read all that went before, so the socket has room and this does not block.
		mustFlush = s.out.Flush()
	}
	if mustFlush {
		go s.flush()
	}
	select {
	case a := <-answered:
		return a.Frame, a.err
	case <-ctx.Done():
		s.abandon(id, heard)
		return multiplex.Frame{}, ctx.Err()
	}
}

func (s *stream) checkRoom() error {
	switch {
	case s.retired:
		return errRetired
	case len(s.calls) == multiplex.MaxCalls:
		return errStreamFull
	}
	return nil
}

func (s *stream) unusedID() multiplex.ID {
	for {
		s.lastID++
		if _, taken := s.calls[s.lastID]; !taken {
			return s.lastID
		}
	}
}

func (s *stream) flush() {
	for more := true; more; more = s.out.Flush() {
		runtime.Gosched() // so that the callers that are ready to run share the write
	}
}

// Write is for the stream's [multiplex.Writer].
func (s *stream) Write(p []byte) (int, error) {
	n, err := s.conn.Write(p)
	if err != nil {
		_ = s.conn.SetReadDeadline(time.Now().Add(lastWords)) // only a closed connection refuses
	}
	return n, err
}

// abandon stops the wait for a call that was sent when so many frames had been heard.
// If none has come since, the connection may be dead, and so it gets no more calls.
func (s *stream) abandon(id multiplex.ID, heard uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.calls[id] == nil {
		return
	}
	s.calls[id] = nil
	s.waiting--
	if s.heard == heard {
		s.retired = true
	}
	if !s.closeIfDone() && s.out.Queue(multiplex.Frame{ID: id, Kind: multiplex.KindCancel}) {
		go s.flush()
	}
}

// retire closes the stream once its present callers have their answers.
func (s *stream) retire() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.retired = true
	s.closeIfDone()
}

func (s *stream) isRetired() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.retired
}

// retireIfIdle ends a stream that has had no new call since it last looked, well before the node would.
func (s *stream) retireIfIdle() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.retired || s.lastID == s.idleAt {
		s.retired = true
		s.closeIfDone()
		return
	}
	s.idleAt = s.lastID
	s.idler.Reset(idleTimeout)
}

func (s *stream) closeIfDone() (closed bool) {
	if !s.retired || s.waiting > 0 {
		return false
	}
	s.idler.Stop()
	cut(s.conn)
	return true
}

// cut closes a connection beneath TLS, whose own closing could block.
func cut(conn net.Conn) {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	_ = conn.Close() // it may be closed already
}

// read hands out answers until the connection fails, and then fails the calls that are left.
func (s *stream) read() {
	in := multiplex.NewReader(s.conn, multiplex.MaxReplyBytes)
	afterAnswer := false
	for {
		followsAnswer := afterAnswer && in.HasFrame()
		frame, err := in.Next()
		if err == nil {
			err = s.receive(frame, followsAnswer || in.HasFrame())
		}
		if err != nil {
			s.fail(fmt.Errorf("the connection broke: %w", err))
			return
		}
		afterAnswer = frame.Kind != multiplex.KindEndpoints
	}
}

func (s *stream) receive(frame multiplex.Frame, withOthers bool) error {
	switch frame.Kind {
	case multiplex.KindEndpoints:
		s.learn(string(frame.Body))
		return nil
	case multiplex.KindCall, multiplex.KindCancel, multiplex.KindPing:
		return multiplex.ErrMalformed
	default:
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	answered, ok := s.calls[frame.ID]
	if !ok {
		return multiplex.ErrMalformed
	}
	delete(s.calls, frame.ID)
	s.heard++
	s.isBusy = withOthers
	if answered != nil {
		answered <- answer{Frame: frame}
		s.waiting--
		s.closeIfDone()
	}
	return nil
}

func (s *stream) fail(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, answered := range s.calls {
		if answered != nil {
			answered <- answer{err: err}
		}
	}
	clear(s.calls)
	s.retired, s.waiting = true, 0
	s.closeIfDone()
}
