package suite

import (
	"context"
	"errors"
	"path/filepath"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/keyplex/keyplex/bench/internal/measure"
	"github.com/keyplex/keyplex/bench/internal/rig"
	"github.com/keyplex/keyplex/bench/internal/workload"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/clients/keyplex/lpar"
)

const (
	// agentUsers keeps each user within its limit of connections.
	agentUsers = 5
	// opensPerSecond is the steady load whose latency is measured among the agents.
	opensPerSecond = 100
)

// Agents measures three nodes with thousands of resident agents, and the opens that they still serve.
func Agents(ctx context.Context, r Run) (err error) {
	cluster, _, err := r.startCluster(ctx, 3)
	if err != nil {
		return err
	}
	defer cluster.Close()
	count := sized(r, 5000, 250)
	opener, err := workload.OnCluster(ctx, cluster.Admin, r.Dir)
	if err != nil {
		return err
	}
	opener.FirstLPAR = count
	openClose := workload.Case{Operation: workload.OpenClose, Provider: keyplex.ProtectDaemon}
	work, err := opener.Prepare(ctx, openClose, serviceClients)
	if err != nil {
		return err
	}
	opens := measure.Crowd(serviceClients, sized(r, time.Second, 200*time.Millisecond), 1, work.Request)
	alone, err := measure.Compare(3, opens)
	if err != nil {
		return err
	}

	users, err := r.enrollAgents(ctx, cluster, count)
	if err != nil {
		return err
	}
	agents, err := r.newAgents(ctx, cluster)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, agents.Stop(ctx)) }()
	for _, user := range users {
		if err := agents.Start(ctx, user, count/agentUsers); err != nil {
			return err
		}
	}
	r.Find("agents", float64(count), "resident, each with a data set open")
	if err := r.findIdleLoad(ctx, cluster); err != nil {
		return err
	}

	among, err := measure.Compare(3, opens)
	if err != nil {
		return err
	}
	r.Add("open-among-agents", "opens/s", among[0]).Against("no agents", alone[0], 0)
	steady := sized(r, 10*time.Second, time.Second)
	latency, err := measure.Arrivals(ctx, opensPerSecond, serviceClients, steady, work.Request)
	if err != nil {
		return err
	}
	r.Loads = append(r.Loads, measure.Load{Point: pointOf(openClose, serviceClients), Latency: latency})
	lost, err := countLostLPARs(ctx, cluster.Admin)
	r.Find("agents-out-of-touch", float64(agents.Troubles.Load()), "times")
	r.Find("agents-given-up", float64(lost), "LPARs")
	r.Find("agents-node-memory", peakMiB(cluster.Nodes...), "MiB at the peak")
	return err
}

// newAgents builds a small boot volume for the agents.
func (r Run) newAgents(ctx context.Context, cluster *rig.Cluster) (*workload.Agents, error) {
	volume := filepath.Join(r.Dir, "agents")
	if _, err := newCodeSigner(ctx, cluster.Admin, "", keyplex.ProtectDaemon); err != nil {
		return nil, err
	}
	if _, err := lpar.Build(ctx, cluster.Admin, volume, lpar.Volume{Text: []byte("IPL text")}); err != nil {
		return nil, err
	}
	return workload.NewAgents(ctx, cluster.Admin, volume)
}

// enrollAgents returns users who have so many LPARs between them.
func (r Run) enrollAgents(ctx context.Context, cluster *rig.Cluster, count int) (users []*workload.Cluster, _ error) {
	for i := range agentUsers {
		user, err := workload.OnCluster(ctx, cluster.Admin, r.Dir)
		if err != nil {
			return nil, err
		}
		user.FirstLPAR = i * count / agentUsers
		users = append(users, user)
	}
	var group errgroup.Group
	for _, user := range users {
		group.Go(func() error {
			_, err := user.LPARs(ctx, count/agentUsers)
			return err
		})
	}
	return users, group.Wait()
}

// findIdleLoad reports what the agents cost by being there.
func (r Run) findIdleLoad(ctx context.Context, cluster *rig.Cluster) error {
	first, err := latestRevision(ctx, cluster.Admin)
	if err != nil {
		return err
	}
	began := time.Now()
	time.Sleep(sized(r, 8*time.Second, 2*time.Second))
	last, err := latestRevision(ctx, cluster.Admin)
	if err != nil {
		return err
	}
	seconds := time.Since(began).Seconds()
	r.Find("agents-commits", float64(last-first)/seconds, "a second, for their heartbeats and holds")
	return nil
}

func latestRevision(ctx context.Context, admin *keyplex.Client) (revision uint64, err error) {
	status, err := admin.Status(ctx)
	for _, n := range status.Nodes {
		revision = max(revision, n.Revision)
	}
	return revision, err
}

// countLostLPARs returns how often the cluster has given up an agent as silent.
func countLostLPARs(ctx context.Context, admin *keyplex.Client) (lost int, _ error) {
	for _, err := range admin.Audit(ctx, keyplex.AuditQuery{Action: "LoseLpar"}) {
		if err != nil {
			return 0, err
		}
		lost++
	}
	return lost, nil
}
