package rpc

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"connectrpc.com/connect"
	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/protobuf/proto"

	"github.com/keyplex/keyplex/daemon/internal/fair"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/multiplex"
)

// scriptedKeys does what the label of a request says. Its refusals are of the kind that is not audited.
type scriptedKeys struct {
	api.UnimplementedKeyServiceHandler
	release chan struct{}
	served  atomic.Int32
}

func (s *scriptedKeys) GenerateKey(ctx context.Context, req *api.GenerateKeyRequest) (*api.GenerateKeyResponse, error) {
	s.served.Add(1)
	caller := gate.CallerOf(ctx)
	label := string(caller.Action) + " " + caller.RequestID
	switch req.GetLabel() {
	case "wait":
		select {
		case <-s.release:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	case "refuse":
		return nil, codes.NoQuorum.Because("scripted")
	case "panic":
		panic("scripted")
	case "long":
		label = strings.Repeat("x", 100<<10)
	}
	return &api.GenerateKeyResponse{Key: &api.Key{Label: label}}, nil
}

// A streamBed is a stream of a front, and the client's end of it.
type streamBed struct {
	*testing.T
	*scriptedKeys
	streams   *Streams
	queue     *fair.Queue
	endpoints atomic.Value
	conn      net.Conn
	in        *multiplex.Reader
}

func onStream(t *testing.T, test func(*streamBed)) {
	synctest.Test(t, func(t *testing.T) {
		log, registry := slog.New(slog.DiscardHandler), prometheus.NewRegistry()
		b := &streamBed{T: t, scriptedKeys: &scriptedKeys{release: make(chan struct{})}}
		b.queue = &fair.Queue{Slots: 4, PerUser: 4, Waiting: 2 * multiplex.MaxCalls}
		b.endpoints.Store("")
		front := New(gate.NewRefuser("node1", nil, log, registry), b.queue, registry)
		Mount[api.KeyServiceHandler](front, api.NewKeyServiceHandler, b.scriptedKeys)
		b.streams = NewStreams(front, func() string { return b.endpoints.Load().(string) }, log)

		near, far := net.Pipe()
		b.conn, b.in = near, multiplex.NewReader(near, multiplex.MaxReplyBytes)
		go func() {
			defer far.Close()
			b.streams.Serve(far, gate.Peer{})
		}()
		test(b)
		near.Close()
		synctest.Wait()
		b.streams.Drain()
		if held, waiting := b.queue.Load(); held+waiting+len(b.streams.inHand) > 0 {
			t.Errorf("%d slots are still held, %d calls wait, and %d are in hand", held, waiting, len(b.streams.inHand))
		}
	})
}

func TestAPingPassesAFullQueue(t *testing.T) {
	onStream(t, func(b *streamBed) {
		for id := range multiplex.ID(b.queue.Slots + 1) {
			b.call(id, "wait")
		}
		b.send(multiplex.Frame{ID: 99, Kind: multiplex.KindPing})
		b.expect(99, multiplex.KindReply, "")
	})
}

func (b *streamBed) send(frame multiplex.Frame) {
	w := multiplex.NewWriter(b.conn)
	w.Queue(frame)
	w.Flush()
	synctest.Wait()
}

func (b *streamBed) call(id multiplex.ID, label string) {
	message, _ := proto.Marshal(&api.GenerateKeyRequest{Label: label}) // it is valid
	call := multiplex.Call{Procedure: api.KeyServiceGenerateKeyProcedure, RequestID: "R1", Message: message}
	b.send(multiplex.Frame{ID: id, Kind: multiplex.KindCall, Body: call.Append(nil)})
}

func (b *streamBed) expect(id multiplex.ID, kind multiplex.Kind, part string) {
	b.Helper()
	frame, err := b.in.Next()
	if err != nil || frame.ID != id || frame.Kind != kind || !strings.Contains(string(frame.Body), part) {
		b.Fatalf("got frame %d of kind %d with %.80q, and %v", frame.ID, frame.Kind, frame.Body, err)
	}
}

func (b *streamBed) expectEnd() {
	b.Helper()
	if frame, err := b.in.Next(); !errors.Is(err, io.EOF) {
		b.Fatalf("the stream goes on with frame %d, and %v", frame.ID, err)
	}
}

func TestEveryCallOfAStreamIsAnswered(t *testing.T) {
	onStream(t, func(b *streamBed) {
		b.call(1, "wait")
		b.call(2, "")
		b.expect(2, multiplex.KindReply, "GenerateKey R1")
		b.call(2, "refuse")
		b.expect(2, multiplex.KindRefusal, "scripted")
		b.call(2, "panic")
		b.expect(2, multiplex.KindStatus, string(rune(connect.CodeInternal)))
		for want, call := range map[connect.Code]multiplex.Call{
			connect.CodeUnimplemented:   {Procedure: api.ClusterServiceBackupProcedure},
			connect.CodeInvalidArgument: {Procedure: api.KeyServiceGenerateKeyProcedure, Message: []byte{0xff}},
		} {
			b.send(multiplex.Frame{ID: 2, Kind: multiplex.KindCall, Body: call.Append(nil)})
			b.expect(2, multiplex.KindStatus, string(rune(want)))
		}

		b.endpoints.Store("a:1,b:1")
		b.send(multiplex.Frame{ID: 2, Kind: multiplex.KindCancel})
		b.send(multiplex.Frame{ID: 1, Kind: multiplex.KindCancel})
		b.expect(0, multiplex.KindEndpoints, "a:1,b:1")
		b.expect(1, multiplex.KindRefusal, "context canceled")
	})
}

func TestAStreamThatBreaksTheRulesIsEnded(t *testing.T) {
	for name, breakIt := range map[string]func(*streamBed){
		"an ID that is in use": func(b *streamBed) { b.call(0, "") },
		"a node's frame":       func(b *streamBed) { b.send(multiplex.Frame{Kind: multiplex.KindReply}) },
		"no call in a frame":   func(b *streamBed) { b.send(multiplex.Frame{ID: 1, Kind: multiplex.KindCall}) },
		"a long frame":         func(b *streamBed) { b.call(1, strings.Repeat("x", multiplex.MaxCallBytes)) },
		"too many calls": func(b *streamBed) {
			for id := range multiplex.ID(multiplex.MaxCalls) {
				b.call(1+id, "wait")
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			onStream(t, func(b *streamBed) {
				began := time.Now()
				b.call(0, "wait")
				breakIt(b)
				b.expectEnd()
				if served := int(b.served.Load()); served > b.queue.Slots || time.Since(began) > 0 {
					b.Errorf("it ended after %v, and %d calls were served", time.Since(began), served)
				}
			})
		})
	}
}

func TestASilentStreamIsEnded(t *testing.T) {
	for sent, want := range map[string]time.Duration{"": IdleTimeout, "\x00\x00": stallTimeout} {
		onStream(t, func(b *streamBed) {
			began := time.Now()
			if sent != "" {
				_, _ = io.WriteString(b.conn, sent) // the end shows any failure
			}
			b.expectEnd()
			if time.Since(began) != want {
				b.Errorf("after %q it lasted %v", sent, time.Since(began))
			}
		})
	}
}

func TestAClientThatTakesNoAnswersGetsNoMoreWorkDone(t *testing.T) {
	onStream(t, func(b *streamBed) {
		began := time.Now()
		for id := range multiplex.ID(100) {
			b.call(id, "long")
		}
		if served := int(b.served.Load()); served > b.queue.Slots || time.Since(began) != stallTimeout {
			b.Errorf("%d calls were served, and the stream lasted %v", served, time.Since(began))
		}
	})
}

func TestDrainingAnswersTheCallsInHand(t *testing.T) {
	onStream(t, func(b *streamBed) {
		b.call(1, "wait")
		go b.streams.Drain()
		synctest.Wait()
		close(b.release)
		b.expect(1, multiplex.KindReply, "GenerateKey")
		b.expectEnd()
	})
}
