package faults

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/keyplex/keyplex/bench/internal/rig"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/names"
)

// validate leaves the cluster nothing but its disks and the current master key,
// and then uses all that was acknowledged through every node.
func (t *traffic) validate(ctx context.Context) error {
	c := t.cluster
	keys, err := c.Admin.ClearRegister(ctx, keyplex.OldRegister)
	if err != nil {
		return err
	}
	for _, n := range c.Nodes {
		n.Kill()
	}
	for _, n := range c.Nodes {
		err = errors.Join(err, n.Start())
	}
	if err := errors.Join(err, c.AwaitHealth(ctx)); err != nil {
		return err
	}
	var group errgroup.Group
	for i, n := range c.Nodes {
		group.Go(func() error { return t.validateThrough(ctx, i, n, keys.Current) })
	}
	return group.Wait()
}

func (t *traffic) validateThrough(ctx context.Context, id int, n *rig.Node, masterKey keyplex.Hex) error {
	client, err := t.cluster.Connect(t.cluster.Profile(), n)
	if err != nil {
		return err
	}
	defer client.Close()
	for _, k := range t.kept {
		if err := k.check(ctx, client, masterKey); err != nil {
			return fmt.Errorf("through %s, key %s: %w", n.Name, k.label, err)
		}
	}
	// What the shared registers hold is for the checker to judge.
	for i := range sharedRegisters {
		label, name := names.KeyLabel(fmt.Sprintf("CHURN.K%d", i)), names.DataSet(fmt.Sprintf("ADMIN.CHURN.D%d", i))
		failed := t.failures()
		t.record(id, request{string(label), read, absent}, func() (reply, error) { return readKey(ctx, client, label) })
		t.record(id, request{string(name), read, absent}, func() (reply, error) { return readDataSet(ctx, client, name) })
		if t.failures() != failed {
			return fmt.Errorf("through %s, %s or %s cannot be read", n.Name, label, name)
		}
	}
	return nil
}

func (k keepsake) check(ctx context.Context, c *keyplex.Client, masterKey keyplex.Hex) error {
	switch key, err := c.Key(ctx, k.label); {
	case err != nil:
		return err
	case !bytes.Equal(key.MKVP, masterKey):
		return fmt.Errorf("it is under master key %s, not %s", key.MKVP, masterKey)
	case k.version == absent:
		return nil
	}
	r, err := readDataSet(ctx, c, k.name)
	if err == nil && r.version != k.version {
		return fmt.Errorf("%s holds version %d, not %d", k.name, r.version, k.version)
	}
	return err
}

// plantStaleRead records a read that gives an earlier read's answer, as a node
// with an old state would.
func (t *traffic) plantStaleRead(ctx context.Context) {
	const name, label = "ADMIN.CHURN.D0", "SHARED.AGENT"
	var earlier reply
	t.record(0, request{name, read, absent}, func() (_ reply, err error) {
		earlier, err = readDataSet(ctx, t.cluster.Admin, name)
		return earlier, err
	})
	v := version(t.serial.Add(1))
	t.record(0, request{name, write, v}, func() (reply, error) { return writeDataSet(ctx, t.cluster.Admin, name, label, v) })
	t.record(0, request{name, read, absent}, func() (reply, error) { return earlier, nil })
}
