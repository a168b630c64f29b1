package faults

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyplex/keyplex/bench/internal/rig"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/names"
)

const (
	clientsPerNode = 2
	// Few registers, so that clients contend for them.
	sharedRegisters = 3
	thinkTime       = 20 * time.Millisecond
)

var protections = []keyplex.Protection{keyplex.ProtectToken, keyplex.ProtectDaemon, keyplex.ProtectAgent}

// traffic is the clients, and what they have been told.
type traffic struct {
	history
	cluster      *rig.Cluster
	guestProfile string
	serial       atomic.Uint64

	keptMu sync.Mutex
	kept   []keepsake
}

// A keepsake is a key that was acknowledged and is never touched again, and the
// data set under it if that was acknowledged too.
type keepsake struct {
	label   names.KeyLabel
	name    names.DataSet
	version version
}

func newTraffic(ctx context.Context, cluster *rig.Cluster) (t *traffic, err error) {
	t = &traffic{cluster: cluster, history: history{began: time.Now()}}
	admin := cluster.Admin
	for _, p := range protections {
		if _, err := admin.GenerateKey(ctx, names.KeyLabel("SHARED."+p), p); err != nil {
			return nil, err
		}
	}
	if t.guestProfile, err = cluster.Enroll(ctx, guest); err != nil {
		return nil, err
	}
	if _, err := admin.GenerateKey(ctx, guardedKey, keyplex.ProtectAgent); err != nil {
		return nil, err
	}
	if _, err := writeDataSet(ctx, admin, guardedData, guardedKey, 1); err != nil {
		return nil, err
	}
	_, err = admin.Grant(ctx, guest, names.ClassDataSet, names.Profile(guardedData), keyplex.LevelRead)
	return t, err
}

// A client starts every turn at its own node, so that a node which has been cut
// off or deposed keeps being asked.
type client struct {
	*traffic
	id           int
	random       *rand.Rand
	admin, guest *keyplex.Client
}

// run keeps one client going until stop is closed.
func (t *traffic) run(ctx context.Context, id int, seed uint64, stop <-chan struct{}) (err error) {
	c := &client{traffic: t, id: id, random: rand.New(rand.NewPCG(seed, uint64(id)))}
	home := id % len(t.cluster.Nodes)
	nodes := slices.Concat(t.cluster.Nodes[home:], t.cluster.Nodes[:home])
	for {
		if c.admin, err = t.cluster.Connect(t.cluster.Profile(), nodes...); err != nil {
			return err
		}
		if c.guest, err = t.cluster.Connect(t.guestProfile, nodes...); err != nil {
			return err
		}
		stopped := c.turn(ctx, stop)
		c.admin.Close()
		c.guest.Close()
		if stopped {
			return nil
		}
	}
}

func (c *client) turn(ctx context.Context, stop <-chan struct{}) (stopped bool) {
	actions := []func(context.Context){c.useKey, c.useKey, c.useDataSet, c.useDataSet, c.usePermit, c.usePermit, c.keep}
	for range 20 {
		select {
		case <-stop:
			return true
		case <-time.After(time.Duration(c.random.Int64N(int64(2 * thinkTime)))):
			actions[c.random.IntN(len(actions))](ctx)
		}
	}
	return false
}

func (c *client) useKey(ctx context.Context) {
	label := names.KeyLabel(fmt.Sprintf("CHURN.K%d", c.random.IntN(sharedRegisters)))
	switch c.random.IntN(4) {
	case 0:
		material, v := newKey(c.serial.Add(1))
		c.record(c.id, request{string(label), create, v}, func() (reply, error) {
			_, err := c.admin.ImportKey(ctx, label, material, "")
			return refusedBy(codes.Exists, err)
		})
	case 1:
		c.record(c.id, request{string(label), remove, absent}, func() (reply, error) { return refusedBy(codes.NotFound, c.admin.DestroyKey(ctx, label)) })
	default:
		c.record(c.id, request{string(label), read, absent}, func() (reply, error) { return readKey(ctx, c.admin, label) })
	}
}

func (c *client) useDataSet(ctx context.Context) {
	name := names.DataSet(fmt.Sprintf("ADMIN.CHURN.D%d", c.random.IntN(sharedRegisters)))
	if c.random.IntN(2) == 0 {
		c.record(c.id, request{string(name), read, absent}, func() (reply, error) { return readDataSet(ctx, c.admin, name) })
		return
	}
	v, label := version(c.serial.Add(1)), names.KeyLabel("SHARED."+c.protection())
	c.record(c.id, request{string(name), write, v}, func() (reply, error) { return writeDataSet(ctx, c.admin, name, label, v) })
}

func (c *client) usePermit(ctx context.Context) {
	const register = "the guest's permit"
	if v := version(c.random.IntN(5)); v <= guestAllowed {
		c.record(c.id, request{register, write, v}, func() (reply, error) { return writePermit(ctx, c.admin, v) })
	} else {
		c.record(c.id, request{register, read, absent}, func() (reply, error) { return readPermit(ctx, c.guest) })
	}
}

// keep makes a key under a fresh label. Were a retry applied twice, it would be
// refused for the label being taken, and the model does not allow that.
func (c *client) keep(ctx context.Context) {
	v := version(c.serial.Add(1))
	k := keepsake{label: names.KeyLabel(fmt.Sprintf("KEPT.K%d", v)), name: names.DataSet(fmt.Sprintf("ADMIN.KEPT.D%d", v))}
	made := c.record(c.id, request{string(k.label), create, v}, func() (reply, error) {
		_, err := c.admin.GenerateKey(ctx, k.label, c.protection())
		return refusedBy(codes.Exists, err)
	})
	if !made {
		return
	}
	if c.record(c.id, request{string(k.name), write, v}, func() (reply, error) { return writeDataSet(ctx, c.admin, k.name, k.label, v) }) {
		k.version = v
	}
	c.keptMu.Lock()
	defer c.keptMu.Unlock()
	c.kept = append(c.kept, k)
}

func (c *client) protection() keyplex.Protection { return protections[c.random.IntN(len(protections))] }
