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

	"github.com/keyplex/keyplex/bench/internal/measure"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/layout"
	"github.com/keyplex/keyplex/protocol/names"
)

const (
	cardBytes = 80
	// deckBytes is of the cards that are written again and again.
	deckBytes = 1024 * cardBytes

	cardsName names.DataSet = "ADMIN.CARDS"
)

// A cardTrial times a program that moves FB 80 records one by one through the SDK.
type cardTrial struct {
	client *keyplex.Client
	deck   []byte
	bytes  int
	image  string
}

// compareRecords measures each use under agent protection against the same use
// with no key.
func (t *transfer) compareRecords(ctx context.Context) error {
	const label = "BENCH.CARDS"
	c := cardTrial{t.cluster.Admin, make([]byte, deckBytes), int(t.size) / deckBytes * deckBytes, filepath.Join(t.Dir, "bench.aws")}
	_, _ = rand.NewChaCha8([32]byte{}).Read(c.deck) // never fails
	if _, err := c.client.GenerateKey(ctx, label, keyplex.ProtectAgent); err != nil {
		return err
	}
	_, err := c.client.RACF(ctx, "RDEFINE FACILITY STGADMIN.SMS.ALLOW.DATASET.ENCRYPT UACC(READ)\nRDEFINE FACILITY STGADMIN.SMS.ALLOW.DATASET.TAPE.ENCRYPT")
	if err != nil {
		return err
	}
	rates, err := measure.Compare(sized(t.Run, 5, 3), c.onDisk(ctx, label), c.onDisk(ctx, ""), c.onTape(ctx, label), c.onTape(ctx, ""))
	if err != nil {
		return err
	}
	t.Add("qsam-fb80", measure.Throughput, rates[0]).Against("unencrypted", rates[1], 0.8)
	t.Add("tape-put", measure.Throughput, rates[2]).Against("unencrypted", rates[3], 0.8)
	return nil
}

// onDisk counts both the writing and the reading back.
func (c cardTrial) onDisk(ctx context.Context, label names.KeyLabel) measure.Trial {
	return settled(measure.Once(2*int64(c.bytes), func() error {
		if err := c.write(label, func(o keyplex.WriteOptions) (*keyplex.Writer, error) { return c.client.Create(ctx, cardsName, o) }); err != nil {
			return err
		}
		return c.check(c.client.Read(ctx, cardsName))
	}), func() error { return c.client.DeleteDataSet(ctx, cardsName) })
}

func (c cardTrial) onTape(ctx context.Context, label names.KeyLabel) measure.Trial {
	return settled(measure.Once(int64(c.bytes), func() error {
		return c.write(label, func(o keyplex.WriteOptions) (*keyplex.Writer, error) {
			return c.client.CreateTape(ctx, cardsName, keyplex.Tape{Images: []string{c.image}}, o)
		})
	}), func() error { return errors.Join(c.check(c.client.ReadTape(ctx, 1, c.image)), os.Remove(c.image)) })
}

func (c cardTrial) card(offset int) []byte { return c.deck[offset%deckBytes:][:cardBytes] }

func (c cardTrial) write(label names.KeyLabel, create func(keyplex.WriteOptions) (*keyplex.Writer, error)) error {
	w, err := create(keyplex.WriteOptions{Key: label, Layout: layout.Layout{RecordLength: cardBytes}})
	if err != nil {
		return err
	}
	defer w.Abort()
	if w.DataSet.KeyLabel != label {
		return fmt.Errorf("the data set has key label %q, not %q", w.DataSet.KeyLabel, label)
	}
	for offset := 0; offset < c.bytes; offset += cardBytes {
		if err := w.WriteRecord(c.card(offset)); err != nil {
			return err
		}
	}
	_, err = w.Commit()
	return err
}

func (c cardTrial) check(r *keyplex.Reader, err error) error {
	if err != nil {
		return err
	}
	defer r.Close()
	for offset := 0; ; offset += cardBytes {
		record, err := r.ReadRecord()
		switch {
		case err == nil && bytes.Equal(record, c.card(offset)):
		case errors.Is(err, io.EOF) && offset == c.bytes:
			return nil
		default:
			return errors.Join(fmt.Errorf("record %d does not come back", offset/cardBytes+1), err)
		}
	}
}
