package setup

import (
	"context"
	"io"
	"log/slog"
	"slices"

	"github.com/keyplex/keyplex/accel/secret"
	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/backup"
	"github.com/keyplex/keyplex/daemon/internal/catalog"
	"github.com/keyplex/keyplex/daemon/internal/config"
	"github.com/keyplex/keyplex/daemon/internal/pki"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/hsm"
	"github.com/keyplex/keyplex/protocol/codes"
)

// Contents counts what a cluster was brought back with.
type Contents struct{ Keys, DataSets, Users uint64 }

func contentsOf(r cluster.Reader) Contents {
	return Contents{state.DataKeys.Count(r), state.Catalog.Count(r), state.Users.Count(r)}
}

// Restore makes a cluster of one node from a backup and the master key that was
// current when it was made. The key may be nil if the token still holds it.
func Restore(ctx context.Context, cfg *config.Config, log *slog.Logger, file io.Reader, key *secret.Bytes) (Contents, error) {
	s, err := lockBlank(cfg, log)
	if err != nil {
		return Contents{}, err
	}
	defer s.close()

	restored, err := backup.Read(ctx, file, func(needed hsm.Pattern) (*hsm.Token, error) {
		if key != nil && hsm.PatternOf(key) != needed {
			return nil, codes.Invalid.Because("the parts make master key %s, and the backup needs %s", hsm.PatternOf(key), needed).
				Try("give every part of the key that was current when the backup was made, and no other")
		}
		if err := s.claimToken(ctx, true); err != nil {
			return nil, err
		}
		return s.token, s.provideMasterKey(ctx, needed, key)
	})
	if err != nil {
		return Contents{}, err
	}
	var self *pki.Self
	first, err := restored.Edit(func(tx *cluster.Tx) (err error) {
		// No key is under these, and the token has neither.
		registers := state.Registers.Get(tx)
		registers.New, registers.Old = nil, nil
		state.Registers.Put(tx, registers)
		catalog.ForgetPending(tx, restored)
		self, err = s.standAlone(ctx, tx)
		return err
	})
	if err != nil {
		return Contents{}, err
	}
	if err := cluster.Seed(cfg.RaftDir(), s.member(), first); err != nil {
		return Contents{}, err
	}
	return contentsOf(first), s.finish(ctx, self)
}

// provideMasterKey loads the key, if given, and checks that the token then has the one needed.
func (s *site) provideMasterKey(ctx context.Context, needed hsm.Pattern, key *secret.Bytes) error {
	if key != nil && hsm.PatternOf(key) == needed {
		_, err := s.token.LoadMasterKey(ctx, key)
		return err
	}
	held, err := s.token.MasterKeys(ctx)
	if err == nil && !slices.Contains(held, needed) {
		return codes.NotReady.Because("master key %s is needed, and the token does not hold it", needed).Try("give each of its parts with --part FILE")
	}
	return err
}
