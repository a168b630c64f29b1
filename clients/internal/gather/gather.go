// Package gather lets callers who are ready at the same moment share one call.
// It has no timer and no goroutine, so a caller who is alone waits for nothing.
package gather

import (
	"context"
	"errors"
	"runtime"
	"sync"
)

// groupSize is the most that share a call. It is small, so that a crowd keeps several under way.
const groupSize = 32

// ErrAlone tells a caller that no call was made for it, and that it must make its own.
var ErrAlone = errors.New("gather: nobody shares the call")

// A Gatherer is for callers whose requests one function can answer together.
type Gatherer[Request, Result any] struct {
	// Call returns one result for each request, in their order.
	Call func(context.Context, []Request) ([]Result, error)

	mu   sync.Mutex
	open *group[Request, Result] // that may still be joined
}

type group[Request, Result any] struct {
	requests []Request
	done     chan struct{}
	// These are set before done is closed.
	results []Result
	err     error
}

// Do returns the result of a request, or [ErrAlone]. The first caller of a group makes its call.
// The others may leave before that has read their requests, which must therefore be copies.
func (g *Gatherer[Request, Result]) Do(ctx context.Context, request Request) (none Result, _ error) {
	own, place := g.join(request)
	if place == 0 {
		g.lead(ctx, own)
	} else {
		select {
		case <-own.done:
		case <-ctx.Done():
			return none, ctx.Err()
		}
	}
	if own.err != nil {
		return none, own.err
	}
	return own.results[place], nil
}

func (g *Gatherer[Request, Result]) join(request Request) (_ *group[Request, Result], place int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.open == nil || len(g.open.requests) == groupSize {
		g.open = &group[Request, Result]{done: make(chan struct{})}
	}
	g.open.requests = append(g.open.requests, request)
	return g.open, len(g.open.requests) - 1
}

func (g *Gatherer[Request, Result]) lead(ctx context.Context, own *group[Request, Result]) {
	defer close(own.done)
	runtime.Gosched() // so that the callers that are ready to run join
	g.mu.Lock()
	if g.open == own {
		g.open = nil
	}
	g.mu.Unlock()

	own.err = ErrAlone
	if len(own.requests) == 1 {
		return
	}
	results, err := g.Call(ctx, own.requests)
	// The end of the first caller's context is no reason for the others to fail.
	if err == nil || ctx.Err() == nil {
		own.results, own.err = results, err
	}
}
