package link

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyplex/keyplex/protocol/multiplex"
)

// A farEnd is the node's end of a stream, which a test works by hand.
type farEnd struct {
	net.Conn
	frames chan multiplex.Frame // closed with the connection
}

func (e farEnd) answer(id multiplex.ID, body []byte) {
	w := multiplex.NewWriter(e.Conn)
	w.Queue(multiplex.Frame{ID: id, Kind: multiplex.KindReply, Body: body})
	w.Flush()
}

func (e farEnd) isClosed() bool {
	synctest.Wait()
	select {
	case _, open := <-e.frames:
		return !open
	default:
		return false
	}
}

// overPipes returns streams, and the far end of each that is dialled.
func overPipes(t *testing.T) (*streams, <-chan farEnd) {
	ends := make(chan farEnd, 8)
	ss := &streams{dial: func(context.Context, string) (net.Conn, error) {
		near, far := net.Pipe()
		end := farEnd{far, make(chan multiplex.Frame, 2*multiplex.MaxCalls)}
		go func() {
			defer close(end.frames)
			in := multiplex.NewReader(far, multiplex.MaxCallBytes)
			for frame, err := in.Next(); err == nil; frame, err = in.Next() {
				end.frames <- frame
			}
		}()
		ends <- end
		return near, nil
	}}
	t.Cleanup(ss.retireAll)
	return ss, ends
}

// echo makes a call in the background, whose answer must be its own body.
func echo(ctx context.Context, ss *streams, body string) <-chan error {
	result := make(chan error, 1)
	go func() {
		frame, err := ss.call(ctx, "node", multiplex.KindCall, []byte(body))
		if err == nil && string(frame.Body) != body {
			err = fmt.Errorf("the call %q got the answer %q", body, frame.Body)
		}
		result <- err
	}()
	return result
}

func expect(t *testing.T, result <-chan error, want error) {
	t.Helper()
	if err := <-result; !errors.Is(err, want) {
		t.Errorf("got %v, want %v", err, want)
	}
}

func TestCallsShareAStreamUpToItsLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ss, ends := overPipes(t)
		began := time.Now()
		var results []<-chan error
		for i := range multiplex.MaxCalls {
			results = append(results, echo(t.Context(), ss, fmt.Sprint(i)))
		}
		synctest.Wait()
		expect(t, echo(t.Context(), ss, "one too many"), errStreamFull)

		end := <-ends
		var answering sync.WaitGroup // in any order
		for range multiplex.MaxCalls {
			frame := <-end.frames
			answering.Go(func() { end.answer(frame.ID, frame.Body) })
		}
		answering.Wait()
		for _, result := range results {
			expect(t, result, nil)
		}
		if len(ends) > 0 || time.Since(began) > 0 {
			t.Errorf("the calls took %d more connections and waited %v", len(ends), time.Since(began))
		}
	})
}

func TestAnAbandonedCallRetiresASilentStreamOnly(t *testing.T) {
	for _, isSilent := range []bool{true, false} {
		synctest.Test(t, func(t *testing.T) {
			ss, ends := overPipes(t)
			ctx, abandon := context.WithCancel(t.Context())
			abandoned := echo(ctx, ss, "abandoned")
			end := <-ends
			first := <-end.frames
			other := echo(t.Context(), ss, "other")
			second := <-end.frames
			if !isSilent {
				end.answer(second.ID, second.Body)
				synctest.Wait()
			}

			abandon()
			expect(t, abandoned, context.Canceled)
			if cancel := <-end.frames; cancel.Kind != multiplex.KindCancel || cancel.ID != first.ID {
				t.Errorf("the node got %+v", cancel)
			}
			end.answer(first.ID, first.Body) // too late, and no fault
			if isSilent {
				end.answer(second.ID, second.Body)
			}
			expect(t, other, nil)
			if end.isClosed() != isSilent {
				t.Errorf("silent: %t, closed: %t", isSilent, end.isClosed())
			}
		})
	}
}

func TestABrokenStreamFailsItsCallsAndIsReplaced(t *testing.T) {
	for want, breakIt := range map[error]func(farEnd){
		io.EOF:                 func(e farEnd) { e.Close() },
		multiplex.ErrMalformed: func(e farEnd) { e.answer(999, nil) },
	} {
		synctest.Test(t, func(t *testing.T) {
			ss, ends := overPipes(t)
			lost := echo(t.Context(), ss, "lost")
			end := <-ends
			<-end.frames
			breakIt(end)
			err := <-lost
			if _, isUnsent := errors.AsType[unsentError](err); isUnsent || !errors.Is(err, want) {
				t.Errorf("a call that the node had read ends with %#v", err)
			}

			next := echo(t.Context(), ss, "next")
			end = <-ends
			frame := <-end.frames
			end.answer(frame.ID, frame.Body)
			expect(t, next, nil)
			time.Sleep(2 * idleTimeout)
			if !end.isClosed() {
				t.Error("an idle stream stays open")
			}
		})
	}
}

func TestANodeWithoutStreamsIsAskedOnlyNowAndThen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		asked := 0
		ss := &streams{dial: func(context.Context, string) (net.Conn, error) {
			asked++
			return nil, errNoStreams
		}}
		for range 100 {
			expect(t, echo(t.Context(), ss, ""), errNoStreams)
			time.Sleep(time.Second)
		}
		if asked != 2 {
			t.Errorf("in 100 seconds it was asked %d times", asked)
		}
	})
}

func TestASlowHandshakeOutlastsItsCallers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ss, ends := overPipes(t)
		dial, dialled := ss.dial, 0
		ss.dial = func(ctx context.Context, address string) (net.Conn, error) {
			dialled++
			time.Sleep(2*dialTimeout + dialTimeout/2)
			return dial(ctx, address)
		}
		expect(t, echo(t.Context(), ss, "first"), os.ErrDeadlineExceeded)
		expect(t, echo(t.Context(), ss, "second"), os.ErrDeadlineExceeded)
		third := echo(t.Context(), ss, "third")
		end := <-ends
		frame := <-end.frames
		end.answer(frame.ID, frame.Body)
		expect(t, third, nil)
		if dialled != 1 {
			t.Errorf("the node had to begin %d handshakes", dialled)
		}
	})
}

func TestOnlyANodeThatMayBeBusyGetsARest(t *testing.T) {
	for cause, isRested := range map[error]bool{io.EOF: true, os.ErrDeadlineExceeded: true, syscall.ECONNREFUSED: false} {
		synctest.Test(t, func(t *testing.T) {
			dialled := 0
			ss := &streams{dial: func(context.Context, string) (net.Conn, error) {
				dialled++
				return nil, unsentError{cause}
			}}
			const calls = 400 // in 20 seconds
			for range calls {
				expect(t, echo(t.Context(), ss, ""), cause)
				time.Sleep(roundPause)
			}
			if isRested && (dialled < 10 || dialled > 30) || !isRested && dialled != calls {
				t.Errorf("after %v the node was dialled %d times", cause, dialled)
			}
			dialled = 0
			for range 2 {
				expect(t, echo(Hasty(t.Context()), ss, ""), cause)
			}
			if dialled != 2 {
				t.Errorf("after %v two hasty calls dialled %d times", cause, dialled)
			}
		})
	}
}
