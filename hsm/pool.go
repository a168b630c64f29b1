package hsm

import (
	"context"
	"errors"
	"fmt"

	"github.com/miekg/pkcs11"

	"github.com/keyplex/keyplex/hsm/internal/cryptoki"
)

// maxReconnects bounds how often one call reconnects and starts again.
const maxReconnects = 4

// A job is work for one session. If the connection is lost it runs again, so
// it must be safe to repeat. It must not call back into a Token.
type job func(*session) error

// do runs a job beside others.
func (t *Token) do(ctx context.Context, work job) error {
	return t.run(ctx, cryptoki.Shared, work)
}

// change runs a job that writes token objects, alone. Nobody then sees half a
// change or holds a key that is being destroyed, and SoftHSM, whose threads do
// not lock its files against each other, reads none that is half written.
func (t *Token) change(ctx context.Context, work job) error {
	return t.run(ctx, cryptoki.Exclusive, work)
}

// use is do for a job with a result.
func use[T any](ctx context.Context, t *Token, work func(*session) (T, error)) (T, error) {
	var result, zero T
	err := t.do(ctx, func(s *session) (err error) {
		result, err = work(s)
		return err
	})
	if err != nil {
		return zero, err
	}
	return result, nil
}

func (t *Token) run(ctx context.Context, access cryptoki.Access, work job) error {
	var index int
	select {
	case index = <-t.idle:
		defer func() { t.idle <- index }()
	case <-ctx.Done():
		return fmt.Errorf("waiting for a token session: %w", ctx.Err())
	}
	for reconnects := 0; ; reconnects++ {
		lost, err := t.try(ctx, access, index, work)
		if !lost {
			return err
		}
		if reconnects == maxReconnects {
			return fmt.Errorf("%w: it keeps dropping its sessions: %w", ErrUnavailable, err)
		}
		if err := t.reconnect(ctx); err != nil {
			return err
		}
	}
}

// try runs a job once, and reports whether it failed for want of a connection.
func (t *Token) try(ctx context.Context, access cryptoki.Access, index int, work job) (lost bool, err error) {
	if err := t.module.Enter(ctx, access); err != nil {
		return false, fmt.Errorf("waiting for the token: %w", err)
	}
	defer t.module.Leave(access)
	if err := t.outage.err(); err != nil {
		return false, err
	}
	if t.conn.Abandoned() {
		return true, pkcs11.Error(pkcs11.CKR_SESSION_CLOSED)
	}

	s := t.conn.sessions[index]
	defer s.tidy()
	err = work(s)
	// The job's own reading of the failure, a damaged key perhaps, is dropped.
	if cause := s.diagnose(err); cause != nil {
		s.abandon(cause)
		return true, cause
	}
	return false, err
}

// diagnose returns the sign of a lost connection behind err, or nil. Codes
// alone do not tell: SoftHSM answers CKR_GENERAL_ERROR both for a damaged key
// and for a token that has gone.
func (s *session) diagnose(err error) error {
	code, ok := errors.AsType[pkcs11.Error](err)
	if !ok {
		return nil
	}
	switch code {
	case pkcs11.CKR_SESSION_HANDLE_INVALID, pkcs11.CKR_SESSION_CLOSED, pkcs11.CKR_OPERATION_ACTIVE,
		pkcs11.CKR_USER_NOT_LOGGED_IN, pkcs11.CKR_DEVICE_REMOVED, pkcs11.CKR_TOKEN_NOT_PRESENT,
		pkcs11.CKR_OBJECT_HANDLE_INVALID, pkcs11.CKR_KEY_HANDLE_INVALID,
		pkcs11.CKR_WRAPPING_KEY_HANDLE_INVALID, pkcs11.CKR_UNWRAPPING_KEY_HANDLE_INVALID:
		return code
	}
	return s.check()
}

// abandon gives up the whole connection: a session that dies takes with it the
// cached keys that it made, and the others are seldom better off.
func (s *session) abandon(cause error) {
	if !s.conn.Abandoned() {
		s.conn.Abandon()
		s.token.log.Warn("lost the connection to the token", "error", cause)
	}
}
