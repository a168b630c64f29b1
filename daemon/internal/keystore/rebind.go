package keystore

import (
	"context"
	"errors"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/protocol/codes"
)

// rebindBytes bounds what one change rewrites, well within what it can hold.
const rebindBytes = 512 << 10

// rebind gives the bound keys at some paths other protections. It returns those for which the change has no room.
func (b Binder) rebind(ctx context.Context, tx *cluster.Tx, wanted []binding) (left []binding, _ error) {
	room := rebindBytes
	for i, to := range wanted {
		if room < 0 {
			return wanted[i:], nil
		}
		secret := state.WrappedKeys.Get(tx, to.path)
		bound, isBound := bindingOf(secret)
		if !isBound || bound.protection == to.protection {
			continue
		}
		room -= 3*len(to.path) + proto.Size(secret) // its key is in the change as a write and as a check
		bound.protection = to.protection
		// A damaged key is of no use either way, and must not hold up the others.
		if err := b.bind(ctx, tx, to.path, secret, bound); err != nil && !errors.Is(err, hsm.ErrDamagedKey) {
			return nil, err
		}
	}
	return nil, nil
}

func isBoundStricter(r cluster.Reader, than binding) bool {
	bound, isBound := bindingOf(state.WrappedKeys.Get(r, than.path))
	return isBound && bound.protection < than.protection
}

// tooStrict says that a change, which has passed every check, must wait until some keys' bindings are loosened.
// That by itself lets no key further out, so the keys work as before if the change is never made.
type tooStrict struct {
	binder Binder
	wanted []binding
}

// loosenedAtOnce keeps what one step reads within what a change can hold.
const loosenedAtOnce = 1000

// Meet loosens the bindings, in as many changes as that takes.
func (t *tooStrict) Meet(ctx context.Context, update func(context.Context, func(*cluster.Tx) error) error) error {
	for done := 0; done < len(t.wanted); {
		some := t.wanted[done:min(done+loosenedAtOnce, len(t.wanted))]
		var left []binding
		err := update(ctx, func(tx *cluster.Tx) (err error) {
			// Another change may have loosened some further, and must not be undone.
			needed := slices.DeleteFunc(slices.Clone(some), func(to binding) bool { return !isBoundStricter(tx, to) })
			left, err = t.binder.rebind(ctx, tx, needed)
			return err
		})
		if err != nil {
			return err
		}
		if len(left) == 0 {
			done += len(some)
		}
	}
	return nil
}

func (t *tooStrict) Error() string { return t.Unwrap().Error() }

// Unwrap returns the refusal for a change that is still too large afterwards.
func (t *tooStrict) Unwrap() error {
	return codes.Invalid.Because("this lowers the protection of more keys, or versions, than can be bound anew at once").
		Try("repeat it; or lower it for a few hundred at a time, under narrower patterns")
}
