package server

import (
	"context"
	"crypto/tls"
	"errors"
	"time"

	"github.com/keyplex/keyplex/daemon/internal/credential"
	"github.com/keyplex/keyplex/daemon/internal/front/monitor"
	"github.com/keyplex/keyplex/daemon/internal/front/rpc"
	"github.com/keyplex/keyplex/daemon/internal/jwt"
	"github.com/keyplex/keyplex/daemon/internal/service/credentials"
	"github.com/keyplex/keyplex/daemon/internal/service/security"
	"github.com/keyplex/keyplex/protocol/identityv1"
)

func (s *server) mountCredentials() {
	s.credentials = &credentials.Service{
		Gate: s.gate, Issuer: s.issuer, AddUser: security.AddIfMissing, Verifier: jwt.Verifier{Log: s.log},
	}
	sweeper := &credential.Sweeper{Node: s.node}

	rpc.Mount[identityv1.CredentialServiceHandler](s.front, identityv1.NewCredentialServiceHandler, s.credentials)
	rpc.Mount[identityv1.LoginServiceHandler](s.front, identityv1.NewLoginServiceHandler, s.credentials)
	s.serviceChores = append(s.serviceChores,
		chore{"count expiring credentials", 5 * time.Second, monitor.WatchCredentials(s.node, s.metrics).Work},
		chore{"record the uses of credentials", credential.CommitUsesEvery, func(ctx context.Context) error {
			return s.gate.Uses.Commit(ctx, s.node)
		}},
		chore{"sweep expired credentials", credential.SweepEvery, func(ctx context.Context) error {
			return sweeper.Sweep(ctx, time.Now())
		}})
}

// enrolleeTLS returns the settings for a machine that has an enrolment code. Like a
// joiner's, its connection has no verified chain, so it is neither user nor node.
func (s *server) enrolleeTLS(ctx context.Context, joiners *tls.Config) (*tls.Config, error) {
	// A node that cannot catch up fails here, so that "bad certificate" always means an unknown code.
	view, err := s.node.Read(ctx)
	if err != nil {
		return nil, err
	}
	enrollees := joiners.Clone()
	enrollees.VerifyConnection = func(conn tls.ConnectionState) error {
		if !credential.OfCode(view, conn.PeerCertificates[0]).Known() {
			return errors.New("no enrolment code has this key")
		}
		return nil
	}
	return enrollees, nil
}
