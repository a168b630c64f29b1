package link

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/keyplex/keyplex/protocol/multiplex"
)

const (
	// askAgainAfter is how long a node that has no streams is taken to stay so. It may be upgraded.
	askAgainAfter = time.Minute
	// longestRest bounds how long a node is left alone after a run of failed handshakes.
	longestRest = 2 * time.Second
)

// errNoStreams says that a node is of a release that speaks only HTTP.
var errNoStreams = errors.New("the node has no streams")

// streams keeps one stream to each node that is called.
type streams struct {
	// dial fails with errNoStreams, or with an [unsentError].
	dial  func(ctx context.Context, address string) (net.Conn, error)
	learn func(endpoints string)

	mu       sync.Mutex
	attempts map[string]*connecting // the last at each address
}

// A connecting is one attempt to make a stream, which all callers of a node share.
type connecting struct {
	done   chan struct{}
	cancel context.CancelFunc
	// failures counts the attempts just before this one that a busy node may have dropped.
	failures int
	// These are set before done is closed.
	stream *stream
	err    error
	// retryAt is when a failed attempt makes way for another. Until then calls get its error.
	retryAt time.Time
}

// call is [stream.call] on the node's stream. It connects if need be.
func (ss *streams) call(
	ctx context.Context, address string, kind multiplex.Kind, body []byte,
) (multiplex.Frame, error) {
	s, err := ss.attempt(address, ctx.Value(paceKey{}) == hasty).await(ctx)
	if err != nil {
		return multiplex.Frame{}, err
	}
	return s.call(ctx, kind, body)
}

// await returns the stream. If it gives up, the attempt goes on for later callers.
func (c *connecting) await(ctx context.Context) (*stream, error) {
	if !c.hasEnded() {
		select {
		case <-c.done:
		case <-ctx.Done():
		case <-time.After(dialTimeout):
			return nil, unsentError{os.ErrDeadlineExceeded}
		}
	}
	if ctx.Err() != nil {
		return nil, unsentError{ctx.Err()}
	}
	return c.stream, c.err
}

func (c *connecting) hasEnded() bool {
	select {
	case <-c.done:
		return true
	default:
		return false
	}
}

// attempt returns the node's last attempt, or a new one if that is of no more use.
// A hasty call has only one try, and so does not wait for a rest to end.
func (ss *streams) attempt(address string, isHasty bool) *connecting {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	last := ss.attempts[address]
	if last != nil && !last.isSpent(isHasty) {
		return last
	}
	ctx, cancel := context.WithCancel(context.Background())
	c := &connecting{done: make(chan struct{}), cancel: cancel}
	if last != nil && mayBeBusy(last.err) {
		c.failures = last.failures + 1
	}
	if ss.attempts == nil {
		ss.attempts = map[string]*connecting{}
	}
	ss.attempts[address] = c
	go ss.connect(ctx, c, address)
	return c
}

func (ss *streams) connect(ctx context.Context, c *connecting, address string) {
	defer c.cancel()
	conn, err := ss.dial(ctx, address)

	ss.mu.Lock()
	defer ss.mu.Unlock()
	defer close(c.done)
	c.err, c.retryAt = err, time.Now().Add(c.restAfter(err))
	switch {
	case ss.attempts[address] != c:
		c.err = errRetired
		if err == nil {
			cut(conn)
		}
	case err == nil:
		c.stream = newStream(conn, ss.learn)
	}
}

func (c *connecting) isSpent(isHasty bool) bool {
	if !c.hasEnded() {
		return false
	}
	if c.stream != nil {
		return c.stream.isRetired()
	}
	return isHasty && mayBeBusy(c.err) || !time.Now().Before(c.retryAt)
}

// restAfter returns how long to leave the node alone. Thousands of agents that all tried
// again at once would keep it as busy as it was, so each waits longer, and at random.
func (c *connecting) restAfter(err error) time.Duration {
	switch {
	case errors.Is(err, errNoStreams):
		return askAgainAfter
	case mayBeBusy(err):
		longest := min(roundPause<<min(c.failures, 8), longestRest)
		return longest/2 + rand.N(longest/2)
	}
	return 0
}

// mayBeBusy reports whether a connection failed as those to an overloaded node do.
func mayBeBusy(err error) bool {
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
		return true
	}
	return errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)
}

// retireAll closes each stream once its present callers have their answers.
func (ss *streams) retireAll() {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	for _, c := range ss.attempts {
		c.cancel()
		if c.stream != nil {
			c.stream.retire()
		}
	}
	clear(ss.attempts)
}

// dialStream connects to a node and asks for a stream.
func (s *session) dialStream(ctx context.Context, address string) (net.Conn, error) {
	config := s.tls.Clone()
	config.NextProtos = []string{multiplex.Protocol, "http/1.1"}
	secure, err := handshake(ctx, address, config, streamHandshakeTimeout)
	if err != nil {
		return nil, err
	}
	if secure.ConnectionState().NegotiatedProtocol != multiplex.Protocol {
		_ = secure.Close() // nothing was sent
		return nil, errNoStreams
	}
	return secure, nil
}
