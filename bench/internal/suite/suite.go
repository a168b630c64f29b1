// Package suite holds the benchmarks. Each checks the results that it times.
package suite

import (
	"context"

	"github.com/keyplex/keyplex/bench/internal/measure"
	"github.com/keyplex/keyplex/bench/internal/rig"
)

// Run is what a suite is given, and where it reports.
type Run struct {
	*measure.Report
	// Dir is an empty folder on the disk to be measured.
	Dir   string
	Quick bool
}

// sized returns the figure for the kind of run.
func sized[T any](r Run, full, quick T) T {
	if r.Quick {
		return quick
	}
	return full
}

func (r Run) startCluster(ctx context.Context, nodes int) (*rig.Cluster, rig.Programs, error) {
	programs, err := rig.FindPrograms(ctx, r.Dir)
	if err != nil {
		return nil, programs, err
	}
	c, err := rig.Start(ctx, rig.Options{Programs: programs, Dir: r.Dir, Nodes: nodes})
	return c, programs, err
}
