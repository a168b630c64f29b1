package suite

import (
	"context"
	"errors"
	"hash/crc32"
	"os"
	"path/filepath"

	"github.com/keyplex/keyplex/bench/internal/measure"
	"github.com/keyplex/keyplex/bench/internal/peer"
	"github.com/keyplex/keyplex/clients/keyplex"
)

// Archive measures migration to level 1, with its check of the copy, against a
// plain copy of the same content.
func Archive(ctx context.Context, r Run) error {
	const name, label = "ADMIN.ARCHIVED", "BENCH.ARCHIVE"
	cluster, _, err := r.startCluster(ctx, 1)
	if err != nil {
		return err
	}
	defer cluster.Close()
	admin := cluster.Admin
	t := &transfer{Run: r, size: sized[int64](r, 1<<30, 256<<20), source: filepath.Join(r.Dir, "source"), copy: filepath.Join(r.Dir, "copy")}
	if err := t.makeSource(); err != nil {
		return err
	}
	if _, err := admin.RACF(ctx, "RDEFINE FACILITY STGADMIN.ARC.MIGRATE UACC(READ)"); err != nil {
		return err
	}
	if _, err := admin.GenerateKey(ctx, label, keyplex.ProtectAgent); err != nil {
		return err
	}
	source, err := os.Open(t.source)
	if err != nil {
		return err
	}
	defer source.Close()
	if _, err := admin.Put(ctx, name, source, keyplex.WriteOptions{Key: label}); err != nil {
		return err
	}

	migrate := settled(measure.Once(t.size, func() error {
		_, err := admin.Archive().Migrate(ctx, name, keyplex.Shelf{})
		return err
	}), func() error {
		sum := crc32.NewIEEE()
		if _, err := admin.Get(ctx, name, sum); err != nil || sum.Sum32() == t.checksum {
			return err
		}
		return errors.New("what was recalled differs from what was stored")
	})
	plainCopy := settled(measure.Once(t.size, func() error { return peer.Copy(t.source, t.copy) }), t.checkCopy)
	rates, err := measure.Compare(sized(r, 5, 3), migrate, plainCopy)
	if err != nil {
		return err
	}
	r.Add("migrate", measure.Throughput, rates[0]).Against("plain copy", rates[1], 0.8)
	return nil
}
