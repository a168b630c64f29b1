package workload

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/clients/keyplex/lpar"
	"github.com/keyplex/keyplex/protocol/vboot"
)

// setUpAtOnce is how many agents are started or stopped at a time.
const setUpAtOnce = 32

// Agents are resident agents. Each has its own certificate and connections, runs an
// LPAR as keyplex lpar start does, and keeps a data set open.
type Agents struct {
	// Troubles counts how often an agent that had joined could not reach the cluster.
	Troubles atomic.Int64

	volume string

	mu      sync.Mutex
	running []*agent
}

type agent struct {
	client *keyplex.Client
	reader *keyplex.Reader
	leave  context.CancelFunc
	left   chan error
}

// NewAgents returns no agents yet. They will boot from the volume in that folder.
func NewAgents(ctx context.Context, admin *keyplex.Client, volume string) (*Agents, error) {
	if _, err := admin.RACF(ctx, "RDEFINE FACILITY KEYPLEX.LPAR.** UACC(UPDATE)"); err != nil {
		return nil, err
	}
	return &Agents{volume: volume}, nil
}

// Start adds n agents of a user.
func (a *Agents) Start(ctx context.Context, t *Cluster, n int) error {
	lpars, err := t.LPARs(ctx, n)
	if err != nil {
		return err
	}
	dataSet, err := t.dataSet(ctx, keyplex.ProtectDaemon)
	if err != nil {
		return err
	}
	var group errgroup.Group
	group.SetLimit(setUpAtOnce)
	for _, client := range lpars {
		group.Go(func() error { return a.start(ctx, client, dataSet) })
	}
	return group.Wait()
}

func (a *Agents) start(ctx context.Context, client *keyplex.Client, dataSet keyplex.DataSet) error {
	system, err := lpar.New(client).IPL(ctx, a.volume, lpar.Options{Mode: vboot.CCW})
	if err != nil {
		return err
	}
	life, leave := context.WithCancel(ctx)
	own := &agent{client: client, leave: leave, left: make(chan error, 1)}
	joined := make(chan struct{})
	markJoined := sync.OnceFunc(func() { close(joined) })
	go func() {
		defer markJoined()
		own.left <- system.Run(life, func(m lpar.Membership) {
			if m.Trouble != "" {
				a.Troubles.Add(1)
			}
			markJoined()
		})
	}()
	<-joined

	if own.reader, err = client.Read(ctx, dataSet.Name); err != nil {
		leave()
		return err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.running = append(a.running, own)
	return nil
}

// Stop has each agent read its data set, which fails if its hold was lost, and leave.
func (a *Agents) Stop(ctx context.Context) error {
	var group errgroup.Group
	group.SetLimit(setUpAtOnce)
	for _, own := range a.running {
		if ctx.Err() != nil {
			break // the nodes may be gone, and each close would wait for them
		}
		group.Go(own.stop)
	}
	a.running = nil
	return group.Wait()
}

func (a *agent) stop() error {
	defer a.client.Close()
	_, readErr := io.Copy(io.Discard, a.reader)
	closeErr := a.reader.Close()
	a.leave()
	if err := errors.Join(readErr, closeErr, <-a.left); err != nil {
		return fmt.Errorf("an agent lost its data set or its LPAR: %w", err)
	}
	return nil
}
