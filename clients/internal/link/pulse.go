package link

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyplex/keyplex/protocol/multiplex"
)

// A pulse is what all calls know of whether one node lives. If each slow call
// asked for itself, the questions would bury a node that is only busy.
type pulse struct {
	heard atomic.Pointer[time.Time]

	mu     sync.Mutex // held by the one call that asks
	missed time.Time
}

func (l *Link) pulseOf(address string) *pulse {
	p, ok := l.pulses.Load(address)
	if !ok {
		p, _ = l.pulses.LoadOrStore(address, new(pulse))
	}
	return p.(*pulse)
}

func (p *pulse) beat() { p.heard.Store(new(time.Now())) }

func (p *pulse) recent() bool {
	heard := p.heard.Load()
	return heard != nil && time.Since(*heard) < suspicion/2
}

// alive reports whether a node has lately answered any call, or answers a ping now.
func (l *Link) alive(ctx context.Context, address string) bool {
	p, asked := l.pulseOf(address), time.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.recent() || p.missed.After(asked) {
		return p.recent()
	}
	if l.session.Load().ping(ctx, address) == nil {
		p.beat()
	} else if ctx.Err() == nil {
		p.missed = time.Now()
	}
	return p.recent()
}

// ping asks a node for a sign of life: on its stream, or else by a handshake, which costs far more.
func (s *session) ping(ctx context.Context, address string) error {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	_, err := s.streams.call(Hasty(ctx), address, multiplex.KindPing, nil)
	if !isNotForStream(err) {
		return err
	}
	conn, err := s.dial(ctx, address)
	if err == nil {
		_ = conn.Close() // the handshake was the answer
	}
	return err
}
