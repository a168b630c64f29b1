package peers

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/peerpb"
	"github.com/keyplex/keyplex/daemon/internal/record"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/protocol/names"
)

// surveyTimeout is how long a node has to answer before it counts as unreachable.
const surveyTimeout = 2 * time.Second

// Report is what one node says of itself.
type Report struct {
	Name   names.Node
	Record *record.Node
	// Reply is nil if the node did not answer.
	Reply *peerpb.DescribeResponse
}

// Holds reports whether the node's token has the master key.
func (r Report) Holds(p hsm.Pattern) bool {
	return slices.ContainsFunc(r.Reply.GetMasterKeys(), func(held []byte) bool { return slices.Equal(held, p[:]) })
}

// Survey asks every node in the state, this one too, and returns their reports by name.
func (p *Peers) Survey(ctx context.Context, r cluster.Reader) []Report {
	var reports []Report
	for name, node := range state.Nodes.All(r) {
		reports = append(reports, Report{Name: name, Record: node})
	}
	var wg sync.WaitGroup
	for i := range reports {
		wg.Go(func() { reports[i].Reply = p.Describe(ctx, reports[i].Name) })
	}
	wg.Wait()
	return reports
}

// Describe returns what a node says of itself, or nil if it does not answer.
func (p *Peers) Describe(ctx context.Context, name names.Node) *peerpb.DescribeResponse {
	ctx, cancel := context.WithTimeout(ctx, surveyTimeout)
	defer cancel()
	reply, _ := p.Named(name).Describe(ctx, &peerpb.DescribeRequest{})
	return reply
}
