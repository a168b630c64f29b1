package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
)

// An access reads a register, and then stores a value in it if it has one.
type access struct {
	store   string
	saw     string
	unknown bool // whether it took effect
}

var register = porcupine.Model{
	Init: func() any { return "" },
	Step: func(state, input, _ any) (bool, any) {
		a := input.(access)
		return state == a.saw, cmp.Or(a.store, a.saw)
	},
}

// A history orders calls by a counter, since many share one simulated instant.
type history struct {
	clock atomic.Int64

	mu         sync.Mutex
	operations []porcupine.Operation
	settled    int
}

func (h *history) record(ctx context.Context, n *Node, store string) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	a, began := access{store: store}, h.clock.Add(1)
	var err error
	if store == "" {
		var v *View
		if v, err = n.Read(ctx); err == nil {
			a.saw, _ = v.Get("register")
		}
	} else {
		err = n.Update(ctx, func(tx *Tx) error {
			a.saw, _ = tx.Get("register")
			tx.Put("register", store)
			return nil
		})
	}
	ended := h.clock.Add(1)

	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case errors.Is(err, ErrUnknownOutcome):
		a.unknown, ended = true, math.MaxInt64
	case err != nil:
		return // said to have done nothing, so its value must never be seen
	default:
		h.settled++
	}
	h.operations = append(h.operations, porcupine.Operation{Input: a, Call: began, Return: ended})
}

// linearizable first settles the unknown outcomes, each of which would double
// the search. Every write reads, so one took effect only if its value was seen.
func (h *history) linearizable() bool {
	seen := map[string]bool{}
	for _, op := range h.operations {
		seen[op.Input.(access).saw] = true
	}
	var effective []porcupine.Operation
	for _, op := range h.operations {
		if a := op.Input.(access); !a.unknown || seen[a.store] {
			effective = append(effective, op)
		}
	}
	return porcupine.CheckOperations(register, effective)
}

// disturb causes one fault, lets it last a while, and mends it.
func (b *testbed) disturb(random *rand.Rand) {
	n := b.leader()
	if random.IntN(3) == 0 {
		n = b.nodes()[random.IntN(len(b.nodes()))]
	}
	mend := b.heal
	switch random.IntN(7) {
	case 0:
		b.isolate(n)
	case 1:
		b.cut(n.id, b.nodes(n)[0].id)
	case 2:
		for _, other := range b.nodes(n) {
			b.cut(other.id, n.id)
		}
	case 3:
		b.kill(n)
		mend = func() { b.start(n.id) }
	case 4:
		b.close(n)
		mend = func() { b.start(n.id) }
	case 5:
		b.pauseApply(n)
		mend = b.resumeApply
	case 6:
		mend = refuseWrites(b.t, b.dir(n.id))
	}
	time.Sleep(time.Duration(100+random.IntN(2000)) * time.Millisecond)
	mend()
	time.Sleep(time.Duration(random.IntN(500)) * time.Millisecond)
}

// The seed fixes the choice of faults, but not Raft's timers or the scheduler.
func TestLinearizableUnderFaults(t *testing.T) {
	t.Parallel()
	for seed, ids := range [][]NodeID{{"a", "b", "c"}, {"a", "b", "c"}, {"a", "b", "c", "d", "e"}} {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			simulate(t, func(t *testing.T) {
				b, h := newCluster(t, eager, ids...), new(history)
				ctx, stop := context.WithCancel(t.Context())
				defer stop()
				var clients sync.WaitGroup
				for client := range uint64(6) {
					random := rand.New(rand.NewPCG(uint64(seed), client+1))
					clients.Go(func() {
						for i := 0; sleep(ctx, time.Duration(random.IntN(150))*time.Millisecond); i++ {
							nodes, store := b.nodes(), ""
							if client%2 == 0 {
								store = fmt.Sprint(client, "/", i)
							}
							h.record(ctx, nodes[random.IntN(len(nodes))], store)
						}
					})
				}
				random := rand.New(rand.NewPCG(uint64(seed), 0))
				for range 14 {
					b.disturb(random)
				}
				stop()
				clients.Wait()
				time.Sleep(patience) // for abandoned writes to land
				b.converge()
				h.record(t.Context(), b.leader(), "")

				if h.settled < 50 || !h.linearizable() {
					t.Fatalf("the history is too short or not linearizable: %+v", h.operations)
				}
				// The checker must notice a read of the initial state at the end.
				now := h.clock.Add(2)
				h.operations = append(h.operations, porcupine.Operation{Input: access{}, Call: now - 1, Return: now})
				if h.linearizable() {
					t.Error("a stale read passes the check")
				}
			})
		})
	}
}
