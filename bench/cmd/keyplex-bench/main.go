// Command keyplex-bench measures Keyplex beside its peers, and tests it under
// faults. It runs throwaway clusters on loopback.
package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/keyplex/keyplex/bench/internal/faults"
	"github.com/keyplex/keyplex/bench/internal/measure"
	"github.com/keyplex/keyplex/bench/internal/rig"
	"github.com/keyplex/keyplex/bench/internal/suite"
)

type settings struct {
	dir         string
	quick, json bool
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills

	var s settings
	root := &cobra.Command{
		Use: "keyplex-bench", Short: "Measure Keyplex beside its peers, and test it under faults",
		Example: "  keyplex-bench xts --quick\n  keyplex-bench faults --faults 500 --seed 7", SilenceUsage: true, SilenceErrors: true,
	}
	root.PersistentFlags().StringVar(&s.dir, "dir", os.TempDir(), "a `folder` on the disk to work on")
	root.PersistentFlags().BoolVar(&s.quick, "quick", false, "make a short run")
	root.PersistentFlags().BoolVar(&s.json, "json", false, "report in JSON")
	root.AddCommand(
		s.command("xts", "The XTS accelerator against libgcrypt and bare AES rounds", suite.XTS),
		s.command("dataset", "Storing and reading a large file under each protection", suite.DataSet),
		s.command("cluster", "Three nodes: making keys, changing the master key, losing the leader", suite.Cluster),
		s.command("access", "Access checks among 100,000 profiles against those among 100", suite.Access),
		s.faultsCommand())
	if err := root.ExecuteContext(ctx); err != nil {
		fmt.Fprintln(os.Stderr, "keyplex-bench:", err)
		os.Exit(1)
	}
}

func (s *settings) command(name, short string, run func(context.Context, suite.Run) error) *cobra.Command {
	return &cobra.Command{
		Use: name, Short: short, Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			dir, err := os.MkdirTemp(s.dir, "keyplex-bench-")
			if err == nil {
				dir, err = filepath.Abs(dir)
			}
			if err != nil {
				return err
			}
			r := suite.Run{Report: measure.NewReport(name), Dir: dir, Quick: s.quick}
			if err := run(cmd.Context(), r); err != nil && cmd.Context().Err() == nil {
				if os.Remove(dir) == nil {
					return err
				}
				return fmt.Errorf("%w\nthe run's files and logs are kept in %s", err, dir)
			}
			if err := os.RemoveAll(dir); err != nil || cmd.Context().Err() != nil {
				return cmp.Or(err, cmd.Context().Err())
			}
			if s.json {
				return json.NewEncoder(os.Stdout).Encode(r.Report)
			}
			return r.Print(os.Stdout)
		},
	}
}

func (s *settings) faultsCommand() *cobra.Command {
	o := faults.Options{Log: os.Stderr}
	cmd := s.command("faults", "Harm a cluster under load, and check that nothing is lost or stale", func(ctx context.Context, r suite.Run) (err error) {
		if o.Faults == 0 {
			if o.Faults = 200; r.Quick {
				o.Faults = faults.Kinds() / 2
			}
		}
		if o.Nodes < 3 || o.Faults < 0 {
			return errors.New("a run needs at least 3 nodes and 1 fault")
		}
		o.Dir, o.Seed = r.Dir, cmp.Or(o.Seed, uint64(rand.Uint32()))
		fmt.Fprintf(o.Log, "seed %d\n", o.Seed)
		if o.Programs, err = rig.FindPrograms(ctx, r.Dir); err != nil {
			return err
		}
		r.Notes = append(r.Notes, fmt.Sprintf("with seed %d, the history is linearizable and all that was acknowledged reads back through every node", o.Seed))
		return faults.Run(ctx, o, r.Report)
	})
	cmd.Flags().IntVar(&o.Faults, "faults", 0, "how many faults to inject (default 200, or a few with --quick)")
	cmd.Flags().IntVar(&o.Nodes, "nodes", 3, "how many nodes to run")
	cmd.Flags().Uint64Var(&o.Seed, "seed", 0, "the seed of the schedule (default: a random one)")
	cmd.Flags().BoolVar(&o.PlantStaleRead, "plant-stale-read", false, "falsify one read, to see the checker fail")
	return cmd
}
