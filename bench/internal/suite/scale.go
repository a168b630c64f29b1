package suite

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/keyplex/keyplex/bench/internal/measure"
	"github.com/keyplex/keyplex/bench/internal/rig"
	"github.com/keyplex/keyplex/bench/internal/workload"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/clients/keyplex/volumes"
	"github.com/keyplex/keyplex/protocol/names"
)

// realDataSets is more than a token's cache holds, so that opens keep unwrapping their keys.
const realDataSets = 600

// A filled cluster has as many catalog entries as keys.
type filled struct {
	Run
	*rig.Cluster
	keys     int
	dataSets []keyplex.DataSet
	// For each step, the keys that it got through in a second.
	rates map[string]measure.Rate
}

// Scale measures a cluster at one size, and at ten times that. It ends with [Agents].
func Scale(ctx context.Context, r Run) error {
	sizes := sized(r, []int{100_000, 1_000_000}, []int{2000, 20_000})
	var rates []map[string]measure.Rate
	for _, keys := range sizes {
		f := &filled{Run: r, keys: keys, rates: map[string]measure.Rate{}}
		f.Dir = filepath.Join(r.Dir, strconv.Itoa(keys))
		if err := f.measure(ctx, keys == sizes[1]); err != nil {
			return fmt.Errorf("with %d keys: %w", keys, err)
		}
		rates = append(rates, f.rates)
	}
	peer := "a tenth of the keys"
	r.Add("open", "opens/s", rates[1]["open"]).Against(peer, rates[0]["open"], 0.67)
	for _, step := range []string{"restart", "snapshot", "join", "mk-change"} {
		r.Add(step, "keys/s", rates[1][step]).Against(peer, rates[0][step], 0)
	}
	r.Find("keys", float64(sizes[1]), "keys, and as many catalog entries")
	return Agents(ctx, r)
}

func (f *filled) measure(ctx context.Context, largest bool) (err error) {
	if err := os.Mkdir(f.Dir, 0o700); err != nil {
		return err
	}
	if f.Cluster, _, err = f.startCluster(ctx, 1); err != nil {
		return err
	}
	defer f.Close()
	first := f.Nodes[0]
	first.Stop()
	if err := first.Run(ctx, "fill", "--keys", strconv.Itoa(f.keys)); err != nil {
		return err
	}
	restarts, err := measure.Compare(3, measure.Once(int64(f.keys), func() error {
		first.Kill()
		return errors.Join(first.Start(), f.AwaitHealth(ctx))
	}))
	if err != nil {
		return err
	}
	f.rates["restart"] = restarts[0]
	// The filled catalog names files on this volume, which would otherwise count as lost.
	if _, err := volumes.Mark(f.Admin, "VOL001"); err != nil {
		return err
	}
	if err := f.opens(ctx); err != nil {
		return err
	}
	for _, step := range []struct {
		name string
		do   func() error
	}{
		// A backup is the one snapshot that can be asked for. It is encrypted too.
		{"snapshot", func() error { _, err := f.Admin.Backup(ctx, io.Discard); return err }},
		{"join", func() error {
			n, err := f.AddNode()
			if err != nil {
				return err
			}
			if err := f.Join(ctx, n); err != nil {
				return err
			}
			return f.AwaitHealth(ctx)
		}},
		{"mk-change", func() error { _, err := f.ChangeMasterKey(ctx); return err }},
	} {
		if err := f.whileOpening(ctx, step.name, step.do, largest); err != nil {
			return fmt.Errorf("%s: %w", step.name, err)
		}
	}
	if largest {
		f.Find("node-memory", peakMiB(f.Nodes...), "MiB at the peak")
	}
	return nil
}

// opens writes real data sets all over the catalog, under keys from all over,
// and has one client open one after another.
func (f *filled) opens(ctx context.Context) error {
	for range sized(f.Run, realDataSets, realDataSets/10) {
		name, label := fmt.Sprintf("ADMIN.D%07d.R%d", rand.N(f.keys), len(f.dataSets)), fmt.Sprintf("FILL.K%07d", rand.N(f.keys))
		stored, err := f.Admin.Put(ctx, names.DataSet(name), bytes.NewReader(make([]byte, 80)), keyplex.WriteOptions{Key: names.KeyLabel(label)})
		if err != nil {
			return err
		}
		f.dataSets = append(f.dataSets, stored)
	}
	rates, err := measure.Compare(5, measure.For(sized(f.Run, time.Second, 200*time.Millisecond), 1, func() error { return f.openOne(ctx) }))
	if err == nil {
		f.rates["open"] = rates[0]
	}
	return err
}

func (f *filled) openOne(ctx context.Context) error {
	return workload.Open(ctx, f.Admin, f.dataSets[rand.N(len(f.dataSets))])
}

// whileOpening times a step, and finds the longest that an open took meanwhile.
func (f *filled) whileOpening(ctx context.Context, name string, step func() error, report bool) error {
	done := make(chan error, 1)
	var rate float64
	go func() {
		var err error
		rate, err = measure.Once(int64(f.keys), step)()
		done <- err
	}()
	for longest := time.Duration(0); ; {
		began := time.Now()
		if err := f.openOne(ctx); err != nil {
			return errors.Join(err, <-done)
		}
		longest = max(longest, time.Since(began))
		select {
		case err := <-done:
			if f.rates[name] = (measure.Rate{Median: rate}); report {
				f.Find(name+"-longest-open", longest.Seconds()*1000, "ms")
			}
			return err
		case <-time.After(20 * time.Millisecond):
		}
	}
}
