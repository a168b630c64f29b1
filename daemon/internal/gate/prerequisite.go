package gate

import (
	"context"
	"errors"

	"github.com/keyplex/keyplex/cluster"
)

// A Prerequisite is an error of [Gate.Finish] which says that other changes must come first.
type Prerequisite interface {
	error
	// Meet makes those changes, each by a call of update.
	Meet(ctx context.Context, update func(context.Context, func(*cluster.Tx) error) error) error
}

// update runs a transaction, and once more if it had a prerequisite. Each step of that is audited.
func (g *Gate) update(ctx context.Context, transaction func(*cluster.Tx) error) error {
	err := g.Node.Update(ctx, transaction)
	prerequisite, ok := errors.AsType[Prerequisite](err)
	if !ok {
		return err
	}
	step := func(ctx context.Context, change func(*cluster.Tx) error) error {
		return g.Node.Update(ctx, func(tx *cluster.Tx) error {
			if _, err := g.Admit(ctx, tx); err != nil {
				return err
			}
			event := callOf(ctx).event()
			event.Action = "PrepareChange"
			g.Trail.Append(tx, event)
			return change(tx)
		})
	}
	if err := prerequisite.Meet(ctx, step); err != nil {
		return err
	}
	return g.Node.Update(ctx, transaction)
}
