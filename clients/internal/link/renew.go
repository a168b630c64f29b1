package link

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/keyplex/keyplex/clients/internal/output"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
)

// Refresh renews the certificate now, and writes it into the profile along
// with the nodes' present addresses.
func (l *Link) Refresh(ctx context.Context) error {
	l.renewing.Lock()
	defer l.renewing.Unlock()
	return l.renew(ctx, true)
}

// renewIfDue follows a call that succeeded, so that a program that runs for a
// moment renews too, and a cluster that is down is not waited for twice.
func (l *Link) renewIfDue(ctx context.Context) {
	s := l.session.Load()
	if time.Now().Before(*s.renewAt.Load()) || !l.renewing.TryLock() {
		return
	}
	defer l.renewing.Unlock()
	left := time.Until(s.certificate.NotAfter)
	s.renewAt.Store(new(time.Now().Add(max(min(left/8, time.Hour), time.Second)))) // if this attempt fails
	if err := l.renew(ctx, false); err != nil && ctx.Err() == nil {
		l.log.Warn("the profile cannot be renewed", "profile", l.Profile.Path, "expires", s.certificate.NotAfter, "error", err)
	}
}

func (l *Link) renewWhileIdle(ctx context.Context) {
	for {
		select {
		// Bounded both ways: calls get the first turn, and timers stand still in a suspended machine.
		case <-time.After(min(max(time.Until(*l.session.Load().renewAt.Load()), time.Second), time.Minute)):
			l.renewIfDue(ctx)
		case <-ctx.Done():
			return
		}
	}
}

func (l *Link) renew(ctx context.Context, newEndpoints bool) error {
	reply, err := l.Security.RenewCertificate(ctx, &api.RenewCertificateRequest{})
	if err != nil {
		return err
	}
	renewed, settings := *l.Profile, *l.Profile.Profile
	renewed.Profile = &settings
	renewed.Accept(reply.GetCredential())
	if _, renewed.own, err = renewed.Certificates(); err != nil {
		return err
	}
	// Connections keep the certificate that they were made with, so all must go.
	l.session.Swap(newSession(&renewed)).transport.CloseIdleConnections()

	// Read afresh, since someone may have edited it.
	stored, err := ReadFile(l.Profile.Path)
	if err != nil {
		return err
	}
	if stored.Key != renewed.Key {
		return errors.New("the file now holds another key")
	}
	stored.Certificate = renewed.Certificate
	text, err := stored.Rewrite(stored.text)
	if newEndpoints && !slices.Equal(stored.Endpoints, renewed.Endpoints) {
		stored.Endpoints = renewed.Endpoints
		text, err = stored.Bytes()
	}
	if err != nil {
		return err
	}
	return output.Replace(stored.Path, text)
}
