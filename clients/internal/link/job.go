package link

import (
	"context"
	"errors"
	"net/http"
	"strconv"
	"time"

	"connectrpc.com/connect"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/cryptov1"
)

// keepAlive is well within the time for which a node keeps an idle connection.
const keepAlive = time.Minute

// Job is one connection to one node, which is never replaced. Its calls take turns.
type Job struct {
	cryptov1.CryptoServiceClient

	link    *Link
	address string
	conn    *http.ClientConn
	turn    chan struct{}
	life    context.Context
	end     context.CancelCauseFunc
}

// StartJob connects to a node that can serve: one that passes probe.
func (l *Link) StartJob(ctx context.Context, probe func(context.Context, cryptov1.CryptoServiceClient) error) (j *Job, err error) {
	err = l.Repeat(ctx, func(ctx context.Context) error {
		a := attemptOf(ctx)
		conn, err := l.session.Load().transport.NewClientConn(ctx, "https", a.address)
		if err != nil {
			return unsentError{err}
		}
		a.dispatched.Store(true)
		j = &Job{link: l, address: a.address, conn: conn, turn: make(chan struct{}, 1)}
		if err := probe(ctx, j.client()); err != nil {
			return errors.Join(err, conn.Close())
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	j.life, j.end = context.WithCancelCause(context.Background())
	j.CryptoServiceClient = j.client(j.intercept)
	go j.stayAlive()
	return j, nil
}

func (j *Job) client(interceptors ...connect.UnaryInterceptorFunc) cryptov1.CryptoServiceClient {
	options := []connect.ClientOption{connect.WithReadMaxBytes(maxReplyBytes), connect.WithAcceptCompression("gzip", nil, nil)}
	for _, interceptor := range interceptors {
		options = append(options, connect.WithInterceptors(interceptor))
	}
	return cryptov1.NewCryptoServiceClient(sendFunc(j.conn.RoundTrip), "https://"+j.address, options...)
}

// Close ends the job, on which the node wipes its contexts.
func (j *Job) Close() { j.fail(errors.New("it was closed")) }

func (j *Job) fail(why error) {
	j.end(why)
	_ = j.conn.Close() // it may be broken already
}

func (j *Job) stayAlive() {
	for {
		select {
		case <-time.After(keepAlive):
			_, _ = j.Ping(j.life, &cryptov1.PingRequest{}) // the next call hears of a failure
		case <-j.life.Done():
			return
		}
	}
}

func (j *Job) intercept(next connect.UnaryFunc) connect.UnaryFunc {
	return func(ctx context.Context, request connect.AnyRequest) (connect.AnyResponse, error) {
		select {
		case j.turn <- struct{}{}:
			defer func() { <-j.turn }()
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		for j.life.Err() == nil {
			reply, err := j.watched(ctx, next, request)
			refusal, refused := codes.From(err)
			switch {
			case err == nil:
				return reply, nil
			case connect.CodeOf(err) == connect.CodeResourceExhausted && !refused:
				j.fail(errors.New("a request was too large"))
			case !refused:
				// Nobody can tell how far the node got, so no later result could be trusted.
				j.fail(err)
			case !j.servePenalty(ctx, err) || refusal.Code != codes.Overloaded:
				return nil, refusal
			}
			if ctx.Err() != nil {
				return nil, ctx.Err()
			}
		}
		return nil, codes.JobEnded.Because("the job on %s has ended, and its contexts are lost: %v", j.address, context.Cause(j.life)).
			Try("start a new job, and repeat the operation from its first call")
	}
}

// watched makes a call, and ends the job if the node stops answering meanwhile.
func (j *Job) watched(ctx context.Context, next connect.UnaryFunc, request connect.AnyRequest) (connect.AnyResponse, error) {
	waiting, done := context.WithCancel(ctx)
	defer done()
	watchdog := time.AfterFunc(suspicion, func() {
		if err := j.link.watch(waiting, j.address); err != nil && waiting.Err() == nil {
			j.fail(err)
		}
	})
	defer watchdog.Stop()
	return next(ctx, request)
}

// servePenalty waits as long as a refusal asks, and reports whether it did.
func (j *Job) servePenalty(ctx context.Context, err error) bool {
	wire, ok := errors.AsType[*connect.Error](err)
	if !ok {
		return false
	}
	milliseconds, err := strconv.Atoi(wire.Meta().Get(cryptov1.PenaltyHeader))
	if err != nil {
		return false
	}
	select {
	case <-time.After(time.Duration(milliseconds) * time.Millisecond):
		return true
	case <-ctx.Done():
	case <-j.life.Done():
	}
	return false
}

type sendFunc func(*http.Request) (*http.Response, error)

func (f sendFunc) Do(r *http.Request) (*http.Response, error) { return f(r) }
