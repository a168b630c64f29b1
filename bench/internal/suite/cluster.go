package suite

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/keyplex/keyplex/bench/internal/measure"
	"github.com/keyplex/keyplex/bench/internal/rig"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/names"
)

const (
	writers = 32
	// About what a key, its profile and its receipt take.
	etcdValueBytes = 256
)

// A threeNodes is a cluster, and clients spread evenly over it.
type threeNodes struct {
	Run
	*rig.Cluster
	clients []*keyplex.Client
	keys    atomic.Int64 // asked for so far
}

// Cluster measures three nodes: making keys, changing the master key, and
// losing the leader.
func Cluster(ctx context.Context, r Run) error {
	cluster, _, err := r.startCluster(ctx, 3)
	if err != nil {
		return err
	}
	defer cluster.Close()
	t := &threeNodes{Run: r, Cluster: cluster}
	for i := range writers {
		client, err := cluster.Connect(cluster.Profile(), cluster.Nodes[i%3], cluster.Nodes[(i+1)%3], cluster.Nodes[(i+2)%3])
		if err != nil {
			return err
		}
		defer client.Close()
		t.clients = append(t.clients, client)
	}
	for _, stage := range []func(context.Context) error{t.keyCreation, t.masterKeyChange, t.failover} {
		if err := stage(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (t *threeNodes) createKey(ctx context.Context, writer int) (names.KeyLabel, error) {
	key, err := t.clients[writer].GenerateKey(ctx, names.KeyLabel(fmt.Sprintf("BENCH.K%d", t.keys.Add(1))), "")
	return key.Label, err
}

// crowd returns a trial in which all the writers repeat a request for d.
func crowd(d time.Duration, request func(writer int) error) measure.Trial {
	return func() (float64, error) {
		var group errgroup.Group
		var done atomic.Int64
		start := time.Now()
		for writer := range writers {
			group.Go(func() error {
				for ; time.Since(start) < d; done.Add(1) {
					if err := request(writer); err != nil {
						return err
					}
				}
				return nil
			})
		}
		err := group.Wait()
		return float64(done.Load()) / time.Since(start).Seconds(), err
	}
}

func (t *threeNodes) keyCreation(ctx context.Context) error {
	turn := sized(t.Run, 2*time.Second, time.Second)
	trials := []measure.Trial{crowd(turn, func(writer int) error {
		_, err := t.createKey(ctx, writer)
		return err
	})}
	row := measure.Row{Name: "key-create", Unit: "keys/s", Target: 0.5}

	switch etcd, err := rig.StartEtcd(ctx, t.Dir, 3, nil); {
	case errors.Is(err, rig.ErrNoEtcd):
		t.Notes = append(t.Notes, "key-create has no peer: "+err.Error())
	case err != nil:
		return err
	default:
		defer etcd.Close()
		// One client for all lets gRPC batch, which is etcd at its fastest here.
		client, err := etcd.Connect()
		if err != nil {
			return err
		}
		defer client.Close()
		var puts atomic.Int64
		value := strings.Repeat("x", etcdValueBytes)
		row.Peer, trials = "etcd put", append(trials, crowd(turn, func(int) error {
			_, err := client.Put(ctx, fmt.Sprintf("BENCH.K%d", puts.Add(1)), value)
			return err
		}))
	}
	rates, err := measure.Medians(sized(t.Run, 5, 3), trials...)
	if err != nil {
		return err
	}
	if row.Value = rates[0]; row.Peer != "" {
		row.PeerValue = rates[1]
	}
	t.Rows = append(t.Rows, row)
	return nil
}
