// Package liveness commits the signs of life of many agents at once.
//
// An agent shows every second or two that it lives: by a heartbeat for its LPAR, and
// by renewing the hold on each open data set. With a confirmed read and a commit for
// each, a few thousand agents would leave the cluster no time for anything else.
package liveness

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/keyplex/keyplex/cluster"
)

const (
	// Spacing is the least time from the start of one batch to that of the next.
	Spacing       = 100 * time.Millisecond
	commitTimeout = 30 * time.Second
)

// A Sign is one sign of life. Neither of its steps may block.
type Sign struct {
	// Check refuses the sign or lets it be written. Its view has every change that
	// was acknowledged before the sign came.
	Check func(*cluster.View) error
	// Write may run more than once, like any transaction. If it refuses the
	// sign, it must have written nothing.
	Write func(*cluster.Tx) error
}

// Batcher is for one node. Its zero value is ready.
type Batcher struct {
	mu      sync.Mutex
	next    *batch // not yet begun
	running bool
}

type batch struct {
	signs []*waiting
	done  chan struct{}
}

// A waiting is a sign, and its outcome once its batch is done.
type waiting struct {
	Sign
	err error
}

// Commit returns once a sign has been committed, along with all others that came
// since the last batch. One that comes alone waits for nothing. The gate's queue
// bounds how many callers there are.
//
// If ctx ends first, the sign's steps may still run.
func (b *Batcher) Commit(ctx context.Context, node *cluster.Node, sign Sign) error {
	own := &waiting{Sign: sign}
	select {
	case <-b.add(node, own):
		return own.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (b *Batcher) add(node *cluster.Node, sign *waiting) (done <-chan struct{}) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.next == nil {
		b.next = &batch{done: make(chan struct{})}
	}
	b.next.signs = append(b.next.signs, sign)
	if !b.running {
		b.running = true
		go b.run(node)
	}
	return b.next.done
}

func (b *Batcher) run(node *cluster.Node) {
	for next := b.take(); next != nil; next = b.take() {
		began := time.Now()
		if err := next.run(node); err != nil {
			// Their agents must hear of it in time to turn to another node.
			b.failWaiting(err)
		}
		time.Sleep(Spacing - time.Since(began))
	}
}

func (b *Batcher) take() *batch {
	b.mu.Lock()
	defer b.mu.Unlock()
	next := b.next
	b.next, b.running = nil, next != nil
	return next
}

func (b *Batcher) failWaiting(err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.next != nil {
		fail(b.next.signs, err)
		close(b.next.done)
		b.next = nil
	}
}

func fail(signs []*waiting, err error) {
	for _, sign := range signs {
		sign.err = err
	}
}

// run gives each sign its outcome. It returns an error if the node cannot serve at all.
func (b *batch) run(node *cluster.Node) error {
	defer close(b.done)
	ctx, cancel := context.WithTimeout(context.Background(), commitTimeout)
	defer cancel()
	view, err := node.Read(ctx)
	if err != nil {
		fail(b.signs, err)
		return err
	}
	commit(ctx, node, check(view, b.signs))
	return nil
}

// check returns the signs that may be written.
func check(view *cluster.View, signs []*waiting) (passed []*waiting) {
	for _, sign := range signs {
		sign.err = sign.Check(view)
		if sign.err == nil {
			passed = append(passed, sign)
		}
	}
	return passed
}

// commit writes the signs in one transaction, or in several if they are too large for one.
func commit(ctx context.Context, node *cluster.Node, signs []*waiting) {
	if len(signs) == 0 {
		return
	}
	err := node.Update(ctx, func(tx *cluster.Tx) error {
		for _, sign := range signs {
			sign.err = sign.Write(tx)
		}
		return nil
	})
	if half := len(signs) / 2; errors.Is(err, cluster.ErrTooLarge) && half > 0 {
		commit(ctx, node, signs[:half])
		commit(ctx, node, signs[half:])
		return
	}
	if err != nil {
		fail(signs, err)
	}
}
