package suite

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/keyplex/keyplex/bench/internal/measure"
	"github.com/keyplex/keyplex/bench/internal/rig"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/names"
)

const (
	fewProfiles, manyProfiles = 100, 100_000
	// So many checks go in one call that the call's own cost does not hide theirs.
	checksPerCall = 1000
)

// An accessCase is a kind of profile, with a resource that the one of number n covers.
type accessCase struct {
	name, profile, resource string
	level                   keyplex.Level
}

var accessCases = []accessCase{
	{"check-discrete", "APP.D%06d.DATA", "APP.D%06d.DATA", keyplex.LevelRead},
	{"check-generic", "APP.G%06d.**", "APP.G%06d.PAY.Y2026", keyplex.LevelUpdate},
	{"check-generic-inside", "APP.*.I%06d.*", "APP.PAY.I%06d.Y2026", keyplex.LevelControl},
	{"check-deep", "APP.**.Z%06d", "APP.PAY.Y2026.Z%06d", keyplex.LevelAlter},
}

// Access measures access checks in a daemon with many profiles, beside one with few.
func Access(ctx context.Context, r Run) error {
	programs, err := rig.FindPrograms(ctx, r.Dir)
	if err != nil {
		return err
	}
	clients := map[int]*keyplex.Client{}
	for _, count := range []int{fewProfiles, manyProfiles} {
		dir := filepath.Join(r.Dir, strconv.Itoa(count))
		if err := os.Mkdir(dir, 0o700); err != nil {
			return err
		}
		cluster, err := rig.Start(ctx, rig.Options{Programs: programs, Dir: dir, Nodes: 1})
		if err != nil {
			return err
		}
		defer cluster.Close()
		client, err := cluster.Connect(cluster.Profile())
		if err != nil {
			return err
		}
		defer client.Close()
		for _, c := range accessCases {
			if err := c.define(ctx, client, count/len(accessCases)); err != nil {
				return err
			}
		}
		clients[count] = client
	}

	turn := sized(r, time.Second, 250*time.Millisecond)
	for _, c := range accessCases {
		trial := func(count int) measure.Trial { return c.trial(ctx, clients[count], count/len(accessCases), turn) }
		rates, err := measure.Compare(sized(r, 5, 3), trial(manyProfiles), trial(fewProfiles))
		if err != nil {
			return err
		}
		r.Add(c.name, "checks/s", rates[0]).Against("100 profiles", rates[1], 0.5)
	}
	return nil
}

func (c accessCase) define(ctx context.Context, client *keyplex.Client, count int) error {
	profiles := make([]string, count)
	for n := range profiles {
		profiles[n] = fmt.Sprintf(c.profile, n)
	}
	for batch := range slices.Chunk(profiles, 1000) {
		if _, err := client.RACF(ctx, fmt.Sprintf("RDEFINE XFACILIT (%s) UACC(%s)", strings.Join(batch, " "), c.level)); err != nil {
			return err
		}
	}
	return nil
}

// trial asks about resources from all over the class, so that no cache holds the answers.
func (c accessCase) trial(ctx context.Context, client *keyplex.Client, count int, turn time.Duration) measure.Trial {
	const calls = 64
	resources := make([]string, calls*checksPerCall)
	for i := range resources {
		resources[i] = fmt.Sprintf(c.resource, rand.N(count))
	}
	call := 0
	return measure.For(turn, checksPerCall, func() error {
		call = (call + 1) % calls
		levels, err := client.AccessLevels(ctx, names.ClassXFacility, resources[call*checksPerCall:][:checksPerCall]...)
		if err == nil && !slices.Equal(levels, slices.Repeat([]keyplex.Level{c.level}, checksPerCall)) {
			err = fmt.Errorf("%s: a check did not give %s", c.name, c.level)
		}
		return err
	})
}
