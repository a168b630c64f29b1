package jwt

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"
	"google.golang.org/protobuf/proto"

	"github.com/keyplex/keyplex/daemon/internal/record"
)

const (
	// fetchPause is the least time between two fetches from one issuer, whatever strangers send.
	fetchPause = 10 * time.Second
	// freshFor is how long fetched keys are used before they are fetched again.
	freshFor = 5 * time.Minute
	// usableFor is how long they are used while the issuer does not answer.
	usableFor = time.Hour
)

// Verifier verifies tokens, and remembers their issuers' keys. Its zero value is ready.
type Verifier struct {
	// Log, if it is set, hears why a fetch has failed.
	Log *slog.Logger

	mu   sync.Mutex
	sets map[string]*keySet
}

// keySetOf returns what is known of an issuer's keys. It starts afresh when the issuer has been changed.
func (v *Verifier) keySetOf(name string, issuer *record.JwtIssuer) *keySet {
	v.mu.Lock()
	defer v.mu.Unlock()
	if known := v.sets[name]; known != nil && proto.Equal(known.issuer, issuer) {
		return known
	}
	if v.sets == nil {
		v.sets = map[string]*keySet{}
	}
	v.sets[name] = &keySet{name: name, issuer: issuer, log: v.Log}
	return v.sets[name]
}

// A keySet is one issuer's keys, as this node last got them.
type keySet struct {
	name   string
	issuer *record.JwtIssuer
	log    *slog.Logger // or nil

	mu             sync.Mutex
	keys           []jose.JSONWebKey
	fetched, tried time.Time
	// failure is that of the last fetch.
	failure error
	// fetching is closed when the fetch that is under way ends. It is nil between fetches.
	fetching chan struct{}
}

// verify returns the payload, or errSignature, or why there are no keys. A signature
// that no key verifies may be under a new one, so it brings the next fetch forward.
func (s *keySet) verify(ctx context.Context, signed *jose.JSONWebSignature, now time.Time) ([]byte, error) {
	keys, _ := s.newerThan(now.Add(-freshFor))
	payload, err := verifyWith(keys, signed)
	if err == nil {
		return payload, nil
	}
	select {
	case <-s.refresh(ctx, now):
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	keys, failure := s.newerThan(now.Add(-usableFor))
	payload, err = verifyWith(keys, signed)
	if errors.Is(err, errSignature) && failure != nil {
		return nil, failure
	}
	return payload, err
}

// newerThan returns the keys, if they were fetched after a time, and the failure of the last fetch.
func (s *keySet) newerThan(t time.Time) ([]jose.JSONWebKey, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.fetched.After(t) {
		return s.keys, s.failure
	}
	return nil, s.failure
}

// refresh starts a fetch unless one is under way or the last was too recent. The channel is closed when there is none.
func (s *keySet) refresh(ctx context.Context, now time.Time) <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.fetching != nil {
		return s.fetching
	}
	done := make(chan struct{})
	if now.Sub(s.tried) < fetchPause {
		close(done)
		return done
	}
	s.tried, s.fetching = now, done
	go func() {
		// It serves all who wait, so the caller who began it cannot end it.
		keys, err := fetchKeys(context.WithoutCancel(ctx), s.issuer)
		if err != nil && s.log != nil {
			s.log.Warn("cannot fetch the keys of a JWT issuer", "issuer", s.name, "error", err)
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		if err == nil {
			s.keys, s.fetched = keys, now
		}
		s.failure, s.fetching = err, nil
		close(done)
	}()
	return done
}
