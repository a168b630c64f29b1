package link

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"time"

	"connectrpc.com/connect"

	"github.com/keyplex/keyplex/protocol/codes"
)

const (
	// How long a call goes round the nodes: one that starts something, and one
	// whose failure would waste work or leave a change in doubt.
	shortPatience = 3 * time.Second
	longPatience  = 20 * time.Second

	// receiptLifetime is how long the cluster promises to remember a change. After
	// that, sending it again might make it twice, and a refusal proves nothing.
	receiptLifetime = 5 * time.Minute

	roundPause     = 50 * time.Millisecond
	attemptTimeout = 40 * time.Second
	// suspicion is how long a node may be silent before it is asked for a sign of life.
	suspicion = time.Second
)

type (
	attemptKey struct{}
	paceKey    struct{}
	doubtKey   struct{}
	pinKey     struct{}
)

type pace int

const (
	patient pace = iota + 1
	hasty
)

// Patient marks calls that continue work under way. They wait for a quorum to return.
func Patient(ctx context.Context) context.Context { return context.WithValue(ctx, paceKey{}, patient) }

// Hasty marks calls that try each node only once.
func Hasty(ctx context.Context) context.Context { return context.WithValue(ctx, paceKey{}, hasty) }

// Pin sends calls to the node at one address.
func Pin(ctx context.Context, address string) context.Context {
	return context.WithValue(ctx, pinKey{}, address)
}

// NoteDoubt has a call set *doubted if one of its attempts got no answer, and so may
// have made its change, whatever became of the later ones.
func NoteDoubt(ctx context.Context, doubted *bool) context.Context {
	return context.WithValue(ctx, doubtKey{}, doubted)
}

// IsUnknownCall reports whether a call failed because the node is too old to have it.
func IsUnknownCall(err error) bool { return errors.Is(err, errUnknownCall) }

var errUnknownCall = errors.New("the node does not know the call")

// An unknownCall is a refusal that [IsUnknownCall] knows.
type unknownCall struct{ refusal *codes.Error }

func (u unknownCall) Error() string   { return u.refusal.Error() }
func (u unknownCall) Unwrap() []error { return []error{u.refusal, errUnknownCall} }

// Repeat runs try, whose one call must change nothing, against node after node
// until one gives an answer. RPCs need it only if they stream.
func (l *Link) Repeat(ctx context.Context, try func(context.Context) error) error {
	return (&call{link: l}).run(ctx, try)
}

// A call is one request, over all its attempts.
type call struct {
	link    *Link
	changes bool
	began   time.Time
	inDoubt bool // some attempt may have made the change
}

type attempt struct {
	address    string
	dispatched atomic.Bool
}

func attemptOf(ctx context.Context) *attempt { return ctx.Value(attemptKey{}).(*attempt) }

func (c *call) run(ctx context.Context, try func(context.Context) error) error {
	if err := c.link.checkExpiry(); err != nil {
		return err
	}
	c.began = time.Now()
	pace, _ := ctx.Value(paceKey{}).(pace)
	for round := 0; ; round++ {
		var failed failures
		for _, address := range c.link.endpoints.order(ctx, round > 0) {
			if c.isForgotten() {
				return c.giveUp(errForgotten)
			}
			err := c.attempt(ctx, address, try)
			if err == nil {
				c.link.endpoints.prefer(ctx, address)
				return nil
			}
			f, again := errors.AsType[failure](err)
			if !again {
				return c.settle(err)
			}
			if ctx.Err() != nil {
				return c.giveUp(ctx.Err())
			}
			c.link.endpoints.avoid(address)
			failed = append(failed, f)
		}

		// A node that reports no quorum has waited out an election already.
		verdict, patience := failed.verdict(c.link), shortPatience
		switch {
		case pace == patient || c.inDoubt:
			patience = longPatience
		case pace == hasty || verdict.Code == codes.NoQuorum || verdict.Code == codes.Unauthenticated:
			patience = 0
		}
		if time.Since(c.began) >= patience && (round > 0 || !c.link.endpoints.hasDirectory()) {
			return c.giveUp(verdict)
		}
		select {
		case <-time.After(roundPause):
		case <-ctx.Done():
			return c.giveUp(ctx.Err())
		}
	}
}

// settle passes on a refusal. Only a node that knows the caller can tell what
// became of an earlier attempt.
func (c *call) settle(err error) error {
	switch {
	case errors.Is(err, codes.Unauthenticated):
		return c.giveUp(err)
	case c.isForgotten():
		return c.giveUp(errForgotten)
	}
	return err
}

var errForgotten = errors.New("this program was suspended for longer than the cluster remembers a request")

// isForgotten reports whether the cluster may have dropped the receipt of an earlier
// attempt. It asks both clocks, since the monotonic one stops while a machine sleeps.
func (c *call) isForgotten() bool {
	if !c.inDoubt {
		return false
	}
	byCalendar := time.Since(c.began.Round(0))
	return max(time.Since(c.began), byCalendar) > receiptLifetime
}

func (c *call) giveUp(why error) error {
	if !c.inDoubt {
		return why
	}
	return codes.OutcomeUnknown.Because("the change may or may not have been made: %v", why).Try("look whether it was made before you repeat it")
}

// attempt returns a [failure] if another attempt could succeed.
func (c *call) attempt(ctx context.Context, address string, try func(context.Context) error) error {
	a := &attempt{address: address}
	ctx, cancel := context.WithCancelCause(context.WithValue(ctx, attemptKey{}, a))
	defer cancel(nil)
	watchdog := time.AfterFunc(suspicion, func() { cancel(c.link.watch(ctx, address)) })
	defer watchdog.Stop()

	err := try(ctx)
	if err == nil {
		c.link.pulseOf(address).beat()
		return nil
	}
	if final, ok := errors.AsType[finalError](err); ok {
		return final.error
	}
	if refusal, ok := codes.From(err); ok {
		c.link.pulseOf(address).beat()
		// Work under way is worth more than the load that its retry adds.
		if pace, _ := ctx.Value(paceKey{}).(pace); !refusal.Code.Transient() && (refusal.Code != codes.Overloaded || pace != patient && !c.inDoubt) {
			return refusal
		}
		c.inDoubt = c.inDoubt || c.changes && refusal.Code == codes.OutcomeUnknown
		return failure{address, refusal}
	}
	switch unsent, isUnsent := errors.AsType[unsentError](err); {
	case isUnsent:
		return failure{address, unsent.error}
	case !a.dispatched.Load() && ctx.Err() == nil:
		return codes.Invalid.Because("the request cannot be sent: %v", err)
	// These two come from a node, for a request that reaches no service. Any other
	// bare code can also come from a connection that broke.
	case connect.CodeOf(err) == connect.CodeResourceExhausted:
		return codes.Invalid.Because("the request or its reply is too large: %v", err).Try("send it in smaller parts")
	case connect.CodeOf(err) == connect.CodeUnimplemented:
		refusal := codes.Invalid.Because("the node at %s does not take the request: %v", address, err)
		return unknownCall{refusal.Try("compare the versions in keyplex status")}
	}
	c.inDoubt = c.inDoubt || c.changes && a.dispatched.Load() && !isAlert(err)
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return failure{address, err}
}

// watch returns once the node shows no sign of life or is too slow. A node that
// is busy still answers a ping; one that is frozen or cut off does not.
func (l *Link) watch(ctx context.Context, address string) error {
	for deadline := time.Now().Add(attemptTimeout); time.Now().Before(deadline); {
		if !l.alive(ctx, address) {
			return errors.New("it stopped answering")
		}
		select {
		case <-time.After(suspicion):
		case <-ctx.Done():
			return nil
		}
	}
	return fmt.Errorf("no reply in %v", attemptTimeout)
}

// Final marks an error of the caller's own, which no other node would mend.
func Final(err error) error { return finalError{err} }

type finalError struct{ error }

// A failure is why one node gave no answer.
type failure struct {
	address string
	cause   error
}

func (f failure) Error() string {
	cause := f.cause
	if op, ok := errors.AsType[*net.OpError](cause); ok && !isAlert(cause) {
		cause = op.Err // the rest repeats the address
	}
	return f.address + ": " + cause.Error()
}

type failures []failure

// verdict sums up a round in which no node answered.
func (fs failures) verdict(l *Link) *codes.Error {
	var refused *codes.Error
	var reasons []string
	strangers := 0
	for _, f := range fs {
		if refusal, ok := codes.From(f.cause); ok && (refused == nil || refusal.Code == codes.NoQuorum) {
			refused = refusal
		}
		if _, ok := errors.AsType[*tls.CertificateVerificationError](f.cause); ok || isAlert(f.cause) {
			strangers++
		}
		reasons = append(reasons, f.Error())
	}
	if refused != nil {
		return refused
	}
	if err := l.endpoints.directoryError(); err != nil {
		reasons = append(reasons, err.Error())
	}
	why := strings.Join(reasons, "; ")
	if strangers > 0 && strangers == len(fs) {
		return codes.Unauthenticated.Because("profile %s and the cluster do not accept each other (%s)", l.Profile.Path, why).
			Try("check that the profile is this cluster's, and that the clocks are right")
	}
	return codes.Unavailable.Because("no node answers (%s)", why).Try("start keyplexd, or correct the endpoints in %s", l.Profile.Path)
}

// isAlert reports whether a node turned the connection down, which TLS 1.3
// shows only once the request has been written.
func isAlert(err error) bool {
	op, ok := errors.AsType[*net.OpError](err)
	return ok && op.Op == "remote error" && strings.Contains(op.Err.Error(), "certificate")
}
