package setup

import (
	"context"
	"errors"
	"log/slog"
	"net"

	"github.com/keyplex/keyplex/accel/secret"
	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/catalog"
	"github.com/keyplex/keyplex/daemon/internal/config"
	"github.com/keyplex/keyplex/daemon/internal/pki"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/protocol/codes"
)

// Recover makes a node whose peers are lost for good a cluster of one, with
// all that its log holds. The key is needed only if its token lacks the current
// one. If it fails, it can be run again.
func Recover(ctx context.Context, cfg *config.Config, log *slog.Logger, key *secret.Bytes) (_ Contents, err error) {
	s, err := lock(cfg, log)
	if err != nil {
		return Contents{}, err
	}
	defer s.close()
	if used, err := cluster.Exists(cfg.RaftDir()); err != nil || !used {
		return Contents{}, errors.Join(err, codes.NotFound.Because("%s holds no log", cfg.Dir).Try("use another node, or keyplexd restore"))
	}
	if s.token, err = cfg.Token.Open(ctx, log); err != nil {
		return Contents{}, err
	}
	if _, err := pki.LoadOwn(ctx, s.token, cfg.Name); err != nil {
		return Contents{}, err
	}

	// Unmarked, it cannot be served half-way, with a new log in the old era.
	if err := s.dir.Unmark(); err != nil {
		return Contents{}, err
	}
	if err := cluster.Recover(cfg.RaftDir(), s.member()); err != nil {
		return Contents{}, err
	}
	node, err := s.openAlone(log)
	if err != nil {
		return Contents{}, err
	}
	defer func() { err = errors.Join(err, node.Close()) }()
	view, err := node.Read(ctx)
	if err != nil {
		return Contents{}, err
	}
	if err := s.provideMasterKey(ctx, state.Registers.Get(view).GetCurrent().Pattern(), key); err != nil {
		return Contents{}, err
	}
	var self *pki.Self
	err = node.Update(ctx, func(tx *cluster.Tx) (err error) {
		catalog.ForgetPending(tx, view)
		self, err = s.standAlone(ctx, tx)
		return err
	})
	if err != nil {
		return Contents{}, err
	}
	return contentsOf(node.Local()), s.finish(ctx, self)
}

// openAlone opens the log of a cluster of one, which needs no network.
func (s *site) openAlone(log *slog.Logger) (*cluster.Node, error) {
	return cluster.Open(cluster.Config{
		ID: s.member().ID, Address: s.cfg.Advertise, Dir: s.cfg.RaftDir(), Logger: log, Listener: make(deafListener),
		Dial: func(context.Context, cluster.Member) (net.Conn, error) { return nil, net.ErrClosed },
	})
}

// A deafListener accepts nothing. Raft closes it once.
type deafListener chan struct{}

func (l deafListener) Accept() (net.Conn, error) {
	<-l
	return nil, net.ErrClosed
}

func (l deafListener) Close() error {
	close(l)
	return nil
}

func (deafListener) Addr() net.Addr { return &net.TCPAddr{} }
