package cryptoapi

import (
	"context"
	"runtime"
	"sync"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/names"
)

const (
	// maxSlowWorkers leaves the token most of its sessions.
	maxSlowWorkers = 4
	maxSlowOfUser  = 16
)

// A slowLane runs the searches for primes on at most half the processors. A
// user has one at a time in line for a worker, so none can keep out the others.
type slowLane struct {
	workers chan struct{}

	mu    sync.Mutex
	users map[names.ID]*slowUser
}

type slowUser struct {
	turn     chan struct{}
	requests int
}

func newSlowLane() *slowLane {
	return &slowLane{workers: make(chan struct{}, min(max(runtime.GOMAXPROCS(0)/2, 1), maxSlowWorkers)), users: map[names.ID]*slowUser{}}
}

// slowly returns as soon as the call is cancelled. Work that cannot stop keeps
// its worker until it is done.
func slowly[T any](c *call, work func(context.Context) (T, error)) (none T, err error) {
	leave, err := c.slow.enter(c.ctx, c.who.ID)
	if err != nil {
		return none, err
	}
	var result T
	done := make(chan error, 1)
	go func() {
		defer leave()
		var err error
		result, err = work(c.ctx)
		done <- err
	}()
	select {
	case err := <-done:
		return result, err
	case <-c.ctx.Done():
		return none, c.ctx.Err()
	}
}

func (l *slowLane) enter(ctx context.Context, id names.ID) (leave func(), err error) {
	user := l.join(id)
	if user == nil {
		return nil, codes.Overloaded.Because("%s has %d slow requests waiting on this node", id, maxSlowOfUser).Try("send fewer at once")
	}
	var taken []chan struct{}
	leave = func() {
		for _, place := range taken {
			<-place
		}
		l.mu.Lock()
		defer l.mu.Unlock()
		if user.requests--; user.requests == 0 {
			delete(l.users, id)
		}
	}
	for _, place := range []chan struct{}{user.turn, l.workers} {
		select {
		case place <- struct{}{}:
			taken = append(taken, place)
		case <-ctx.Done():
			leave()
			return nil, ctx.Err()
		}
	}
	return leave, nil
}

func (l *slowLane) join(id names.ID) *slowUser {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.users[id] == nil {
		l.users[id] = &slowUser{turn: make(chan struct{}, 1)}
	}
	user := l.users[id]
	if user.requests == maxSlowOfUser {
		return nil
	}
	user.requests++
	return user
}
