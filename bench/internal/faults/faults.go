// Package faults harms a cluster of real processes while clients use it, and
// then checks that their history is linearizable and that nothing is lost.
package faults

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"path/filepath"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/keyplex/keyplex/bench/internal/measure"
	"github.com/keyplex/keyplex/bench/internal/rig"
)

// Options says what run to make.
type Options struct {
	Programs rig.Programs
	// Dir gets the nodes' files and logs, and the evidence of a failure.
	Dir           string
	Nodes, Faults int
	Seed          uint64
	// PlantStaleRead falsifies one read, to show that the checker can fail.
	PlantStaleRead bool
	// Log gets a line for each fault.
	Log io.Writer
}

// Kinds is how many faults it takes for each kind to strike once.
func Kinds() int { return len(repertoire) }

// Run makes a run, and adds its figures to the report.
func Run(ctx context.Context, o Options, report *measure.Report) error {
	cluster, err := rig.Start(ctx, rig.Options{Programs: o.Programs, Dir: o.Dir, Nodes: o.Nodes, Proxied: true})
	if err != nil {
		return err
	}
	defer cluster.Close()
	t, err := newTraffic(ctx, cluster)
	if err != nil {
		return err
	}
	s := &saboteur{
		cluster: cluster, random: rand.New(rand.NewPCG(o.Seed, 0)), log: o.Log,
		changes: make(chan struct{}, o.Faults), struck: map[string]int{},
	}

	group, running := errgroup.WithContext(ctx)
	stop := make(chan struct{})
	for id := range clientsPerNode * o.Nodes {
		group.Go(func() error { return t.run(running, id, o.Seed+1, stop) })
	}
	group.Go(func() error {
		defer close(stop)
		return s.custodian(running)
	})
	group.Go(func() error {
		defer close(s.changes)
		return s.run(running, o.Faults)
	})
	if err := group.Wait(); err != nil {
		return err
	}
	t.describe(report, s)

	if o.PlantStaleRead {
		t.plantStaleRead(ctx)
	}
	return errors.Join(t.validate(ctx), t.check(filepath.Join(o.Dir, "history.html")))
}

func (t *traffic) describe(report *measure.Report, s *saboteur) {
	report.Rows = append(report.Rows, measure.Row{Name: "under-faults", Value: float64(len(t.operations)) / time.Since(t.began).Seconds(), Unit: "requests/s"})
	for _, f := range repertoire {
		report.Find(f.name, float64(s.struck[f.name]), "faults")
	}
	report.Find("checked", float64(len(t.operations)), "requests")
	report.Find("outcome-unknown", float64(t.unknown), "requests")
	report.Find("failed-cleanly", float64(len(t.failed)), "requests")
	report.Find("kept", float64(len(t.kept)), "keys")
}
