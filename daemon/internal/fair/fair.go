// Package fair shares a bounded resource among users, so that one who asks for
// too much waits, and is turned away, before anybody else is.
package fair

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/names"
)

type userKey struct{}

// For marks a context as that of one user's request.
func For(ctx context.Context, user names.ID) context.Context {
	return context.WithValue(ctx, userKey{}, user)
}

// Queue hands out slots. Set its limits before use; the rest is ready as it is.
type Queue struct {
	// Of names the slots in a refusal, such as "requests".
	Of string
	// Slots and PerUser bound the slots that are held.
	Slots, PerUser int
	// Waiting and Patience bound the callers that wait, and for how long. With
	// no patience they wait as long as their contexts last.
	Waiting  int
	Patience time.Duration

	mu      sync.Mutex
	users   map[names.ID]*account
	turns   []*account // of those who wait, the longest unserved first
	held    int
	waiting int
}

type account struct {
	user    names.ID
	held    int
	waiters []chan bool // each hears once whether it got a slot
}

// Enter takes a slot, which leave gives back.
func (q *Queue) Enter(ctx context.Context) (leave func(), err error) {
	user, _ := ctx.Value(userKey{}).(names.ID)
	a, verdict := q.ask(user)
	leave = func() { q.leave(a) }
	if verdict == nil {
		return leave, nil
	}
	var expiry <-chan time.Time
	if q.Patience > 0 {
		expiry = time.After(q.Patience)
	}
	var granted bool
	select {
	case granted = <-verdict:
	case <-expiry:
		granted = q.withdraw(a, verdict)
	case <-ctx.Done():
		granted = q.withdraw(a, verdict)
	}
	switch {
	case granted:
		return leave, nil
	case ctx.Err() != nil:
		return nil, ctx.Err()
	}
	return nil, codes.Overloaded.Because("the node has too many %s: it takes %d at once, and %d of one user", q.Of, q.Slots, q.PerUser).
		Try("send fewer at once, or try again in a moment")
}

// Load returns how many slots are held, and how many callers wait.
func (q *Queue) Load() (held, waiting int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.held, q.waiting
}

// ask takes a slot, or else returns where the verdict will come.
func (q *Queue) ask(user names.ID) (*account, chan bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	a := q.users[user]
	if a == nil {
		if a = (&account{user: user}); q.users == nil {
			q.users = map[names.ID]*account{}
		}
		q.users[user] = a
	}
	if q.held < q.Slots && a.held < q.PerUser {
		q.held, a.held = q.held+1, a.held+1
		return a, nil
	}
	verdict := make(chan bool, 1)
	if a.waiters = append(a.waiters, verdict); len(a.waiters) == 1 {
		q.turns = append(q.turns, a)
	}
	if q.waiting++; q.waiting > q.Waiting {
		greediest := slices.MaxFunc(q.turns, func(a, b *account) int { return len(a.waiters) - len(b.waiters) })
		q.answer(greediest, len(greediest.waiters)-1, false)
	}
	return a, verdict
}

// withdraw stops a wait, and reports whether the slot came first.
func (q *Queue) withdraw(a *account, verdict chan bool) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if at := slices.Index(a.waiters, verdict); at >= 0 {
		q.answer(a, at, false)
	}
	return <-verdict
}

// leave passes the slot to whoever, of those who wait, holds the fewest.
func (q *Queue) leave(a *account) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.held, a.held = q.held-1, a.held-1
	q.forgetIfIdle(a)
	if len(q.turns) == 0 {
		return
	}
	if next := slices.MinFunc(q.turns, func(a, b *account) int { return a.held - b.held }); next.held < q.PerUser {
		q.held, next.held = q.held+1, next.held+1
		q.answer(next, 0, true)
	}
}

func (q *Queue) answer(a *account, at int, granted bool) {
	a.waiters[at] <- granted
	a.waiters = slices.Delete(a.waiters, at, at+1)
	q.waiting--
	if granted || len(a.waiters) == 0 {
		q.turns = slices.DeleteFunc(q.turns, func(other *account) bool { return other == a })
	}
	if granted && len(a.waiters) > 0 {
		q.turns = append(q.turns, a)
	}
	q.forgetIfIdle(a)
}

func (q *Queue) forgetIfIdle(a *account) {
	if a.held == 0 && len(a.waiters) == 0 {
		delete(q.users, a.user)
	}
}
