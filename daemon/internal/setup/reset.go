package setup

import (
	"context"
	"errors"
	"log/slog"
	"os"

	"github.com/keyplex/keyplex/daemon/internal/config"
	"github.com/keyplex/keyplex/daemon/internal/masterkey"
	"github.com/keyplex/keyplex/daemon/internal/pki"
	"github.com/keyplex/keyplex/hsm"
)

// Reset destroys a node's state, and all that Keyplex put in its token.
func Reset(ctx context.Context, cfg *config.Config, log *slog.Logger) error {
	s, err := lock(cfg, log)
	if err != nil {
		return err
	}
	defer s.close()
	if s.token, err = cfg.Token.Provide(ctx, log); err != nil {
		return err
	}
	// Never another node's token, however the configuration came to name it.
	if _, err := pki.LoadSelf(ctx, s.token); !errors.Is(err, hsm.ErrNotFound) {
		if _, err := pki.LoadOwn(ctx, s.token, cfg.Name); err != nil {
			return err
		}
	}
	if err := s.dir.Unmark(); err != nil {
		return err
	}
	if err := masterkey.DestroyAll(ctx, s.token); err != nil {
		return err
	}
	return errors.Join(s.token.Exhibit(ctx, nil), pki.Forget(ctx, s.token), os.RemoveAll(cfg.RaftDir()), os.RemoveAll(cfg.JournalDir()))
}
