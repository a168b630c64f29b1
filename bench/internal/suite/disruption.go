package suite

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/keyplex/keyplex/bench/internal/measure"
	"github.com/keyplex/keyplex/bench/internal/rig"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/names"
)

// A load keeps requests going through every node, and notes how they fare.
type load struct {
	stop    context.CancelFunc
	workers sync.WaitGroup

	mu       sync.Mutex
	requests int
	failures []error
}

// startLoad has each of a few clients make a key, and write and read under it, over and over.
func (t *threeNodes) startLoad(ctx context.Context) *load {
	l := new(load)
	var running context.Context
	running, l.stop = context.WithCancel(ctx)
	for writer := range t.Nodes {
		l.workers.Go(func() {
			for ; running.Err() == nil; time.Sleep(5 * time.Millisecond) {
				err := t.useNewKey(ctx, writer)
				l.mu.Lock()
				if l.requests++; err != nil {
					l.failures = append(l.failures, err)
				}
				l.mu.Unlock()
			}
		})
	}
	return l
}

func (t *threeNodes) useNewKey(ctx context.Context, writer int) error {
	label, err := t.createKey(ctx, writer)
	if err != nil {
		return err
	}
	name, content := names.DataSet(fmt.Sprintf("ADMIN.W%d", writer)), []byte(label)
	if _, err := t.clients[writer].Put(ctx, name, bytes.NewReader(content), keyplex.WriteOptions{Key: label}); err != nil {
		return err
	}
	var back bytes.Buffer
	if _, err = t.clients[writer].Get(ctx, name, &back); err == nil && !bytes.Equal(back.Bytes(), content) {
		return fmt.Errorf("%s came back changed", name)
	}
	return err
}

// end reports the load under a name, and returns its first failure.
func (l *load) end(r Run, name string) error {
	l.stop()
	l.workers.Wait()
	r.Find(name+"-rounds", float64(l.requests), "of key, put and get")
	r.Find(name+"-failed", float64(len(l.failures)), "rounds")
	return errors.Join(l.failures[:min(1, len(l.failures))]...)
}

func (t *threeNodes) masterKeyChange(ctx context.Context) error {
	const leastKeys = 10_000
	for t.keys.Load() < leastKeys {
		_, err := measure.Crowd(writers, 100*time.Millisecond, 1, func(writer int) error {
			_, err := t.createKey(ctx, writer)
			return err
		})()
		if err != nil {
			return err
		}
	}
	l := t.startLoad(ctx)
	keys, elapsed, err := t.timeChange(ctx)
	if err == nil {
		t.Rows = append(t.Rows, measure.Row{Name: "mk-change", Value: float64(keys) / elapsed.Seconds(), Unit: "keys/s"})
		t.Find("mk-change-keys", float64(keys), "keys")
	}
	return errors.Join(err, l.end(t.Run, "mk-change"))
}

func (t *threeNodes) timeChange(ctx context.Context) (keys int64, elapsed time.Duration, err error) {
	if err := rig.NewParts().Load(ctx, t.Admin, ""); err != nil {
		return 0, 0, err
	}
	switched, err := t.Admin.ChangeMasterKey(ctx)
	if err != nil {
		return 0, 0, err
	}
	start := time.Now()
	_, err = t.Admin.AwaitReencipherment(ctx, nil)
	return switched.Change.Total, time.Since(start), err
}

func (t *threeNodes) failover(ctx context.Context) (err error) {
	l := t.startLoad(ctx)
	defer func() { err = errors.Join(err, l.end(t.Run, "failover")) }()
	var gaps []float64
	for range sized(t.Run, 100, 5) {
		gap, err := t.killLeader(ctx)
		if err != nil {
			return err
		}
		gaps = append(gaps, gap.Seconds())
	}
	t.Find("failover-kills", float64(len(gaps)), "leaders")
	t.Find("failover-p50", measure.Percentile(gaps, 50), "s")
	t.Find("failover-p99", measure.Percentile(gaps, 99), "s")
	t.Find("failover-max", slices.Max(gaps), "s")
	return nil
}

// killLeader returns the time from the kill until a write that was sent after
// it has succeeded through every node that a client may have been using.
func (t *threeNodes) killLeader(ctx context.Context) (time.Duration, error) {
	leader, err := t.Leader(ctx)
	if err != nil {
		return 0, err
	}
	start := time.Now()
	leader.Kill()
	failures := make([]error, len(t.Nodes))
	var probes sync.WaitGroup
	for i := range failures {
		probes.Go(func() { _, failures[i] = t.createKey(ctx, len(t.Nodes)+i) })
	}
	probes.Wait()
	gap := time.Since(start)
	return gap, errors.Join(errors.Join(failures...), leader.Start(), t.AwaitHealth(ctx))
}
