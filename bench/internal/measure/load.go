package measure

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/keyplex/keyplex/protocol/codes"
)

// A Request is one piece of work by one of several clients, counted from 0.
type Request func(client int) error

// Crowd returns a trial in which each client makes one request after another
// for about d. Each request counts as that many things.
func Crowd(clients int, d time.Duration, things int, request Request) Trial {
	return func() (float64, error) {
		var group errgroup.Group
		var done atomic.Int64
		start := time.Now()
		for client := range clients {
			group.Go(func() error {
				for ; time.Since(start) < d; done.Add(1) {
					if err := request(client); err != nil {
						return err
					}
				}
				return nil
			})
		}
		err := group.Wait()
		return float64(done.Load()) * float64(things) / time.Since(start).Seconds(), err
	}
}

// Latency is how long requests took from the moment at which they were due.
type Latency struct {
	// Offered is the requests that were due in each second, and Served those that succeeded.
	Offered float64 `json:"offered_per_second"`
	Served  float64 `json:"served_per_second"`
	// Requests counts those that succeeded, and Shed those that were refused as overload.
	Requests int `json:"requests"`
	Shed     int `json:"shed"`

	P50  float64 `json:"p50_ms"`
	P99  float64 `json:"p99_ms"`
	P999 float64 `json:"p999_ms"`
}

// Arrivals makes requests at a fixed rate for d, whether or not the earlier
// ones have ended. A request that finds no client free waits, and the wait
// counts, so a stall shows in every request that it held up.
func Arrivals(ctx context.Context, perSecond float64, clients int, d time.Duration, request Request) (Latency, error) {
	count := max(1, int(perSecond*d.Seconds()))
	due := make(chan time.Time, count)
	group, ctx := errgroup.WithContext(ctx)
	var mu sync.Mutex
	l, took := Latency{Offered: perSecond}, make([]float64, 0, count)
	for client := range clients {
		group.Go(func() error {
			for at := range due {
				err := errors.Join(ctx.Err(), request(client))
				if err != nil && !errors.Is(err, codes.Overloaded) {
					return err
				}
				mu.Lock()
				if err == nil {
					took = append(took, time.Since(at).Seconds()*1000)
				}
				mu.Unlock()
			}
			return nil
		})
	}
	start := time.Now()
	for i := 0; i < count && ctx.Err() == nil; i++ {
		at := start.Add(time.Duration(float64(i) / perSecond * float64(time.Second)))
		sleepUntil(at)
		due <- at
	}
	close(due)
	if err := group.Wait(); err != nil || len(took) == 0 {
		return l, errors.Join(err, ctx.Err())
	}
	l.Requests, l.Shed, l.Served = len(took), count-len(took), float64(len(took))/max(time.Since(start), d).Seconds()
	l.P50, l.P99, l.P999 = Percentile(took, 50), Percentile(took, 99), Percentile(took, 99.9)
	return l, nil
}

// sleepUntil asks the kernel, since an idle Go program wakes up to a millisecond late.
func sleepUntil(t time.Time) {
	for wait := time.Until(t); wait > 0; wait = time.Until(t) {
		pause := unix.NsecToTimespec(int64(wait))
		_ = unix.Nanosleep(&pause, nil) // a signal ends it early
	}
}
