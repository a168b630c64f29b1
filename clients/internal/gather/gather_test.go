package gather

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
)

// negating returns a gatherer that negates numbers, once before has passed each call.
func negating(before func(context.Context, []int) error) *Gatherer[int, int] {
	return &Gatherer[int, int]{Call: func(ctx context.Context, requests []int) (results []int, _ error) {
		for _, n := range requests {
			results = append(results, -n)
		}
		return results, before(ctx, requests)
	}}
}

func TestEachOfACrowdGetsItsOwnResult(t *testing.T) {
	var shared atomic.Int32
	g := negating(func(_ context.Context, requests []int) error {
		if len(requests) < 2 || len(requests) > groupSize {
			t.Errorf("a call has %d requests", len(requests))
		}
		shared.Add(1)
		return nil
	})
	var callers sync.WaitGroup
	for caller := range 100 {
		callers.Go(func() {
			for i := range 100 {
				n := 100*caller + i
				if got, err := g.Do(t.Context(), n); !errors.Is(err, ErrAlone) && (err != nil || got != -n) {
					t.Errorf("%d gives %d and %v", n, got, err)
				}
			}
		})
	}
	callers.Wait()
	if shared.Load() == 0 {
		t.Error("no call was shared")
	}
	if _, err := g.Do(t.Context(), 1); !errors.Is(err, ErrAlone) {
		t.Errorf("a lone caller gets %v", err)
	}
}

func TestWhoseFailureIsWhose(t *testing.T) {
	errRefused := errors.New("refused")
	for name, c := range map[string]struct {
		firstLeaves, secondLeaves bool
		want                      error
	}{
		"the call fails":           {want: errRefused},
		"the first caller leaves":  {firstLeaves: true, want: ErrAlone},
		"the second caller leaves": {secondLeaves: true, want: context.Canceled},
	} {
		synctest.Test(t, func(t *testing.T) {
			first, cancelFirst := context.WithCancel(t.Context())
			second, cancelSecond := context.WithCancel(t.Context())
			defer cancelFirst()
			defer cancelSecond()
			g := negating(func(context.Context, []int) error {
				if c.firstLeaves {
					cancelFirst()
				}
				if c.secondLeaves {
					cancelSecond()
				}
				synctest.Wait()
				return errRefused
			})
			own, _ := g.join(1)
			outcome := make(chan error, 1)
			go func() {
				_, err := g.Do(second, 2)
				outcome <- err
			}()
			synctest.Wait()
			g.lead(first, own)
			if err := <-outcome; !errors.Is(err, c.want) {
				t.Errorf("%s: the second caller gets %v, want %v", name, err, c.want)
			}
		})
	}
}
