package rpc

import (
	"context"
	"fmt"
	"runtime/debug"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/protocol/multiplex"
)

// answer takes a call of a stream through the steps of [Front.Serve], and sends its answer.
func (s *stream) answer(ctx context.Context, id multiplex.ID, call multiplex.Call) {
	began := time.Now()
	route := s.front.routes[call.Procedure]
	ctx, end := gate.Begin(ctx, gate.Caller{
		Credential: s.credential, Connection: s.peer.Connection, Action: route.auditedAs(),
		RequestID: call.RequestID, Repeated: call.Repeated,
	})
	defer end()

	var answer multiplex.Frame
	leave, err := s.front.admit(ctx, s.peer, route)
	if err == nil {
		defer leave()
		answer = s.invoke(ctx, route.method, call)
	} else {
		answer = s.refusal(ctx, err)
	}
	clear(call.Message) // either message may hold a key
	defer clear(answer.Body)
	<-s.inHand
	route.observe(began)
	answer.ID = id
	s.send(answer)
}

func (s *stream) invoke(ctx context.Context, m *method, call multiplex.Call) (answer multiplex.Frame) {
	// As with net/http, a fault in one call leaves the node running, and the outcome in doubt.
	defer func() {
		if fault := recover(); fault != nil {
			stack := string(debug.Stack())
			s.log.Error("a request panicked", "procedure", call.Procedure, "error", fault, "stack", stack)
			answer = status(connect.CodeInternal, "the node met a fault; see its log")
		}
	}()
	if m == nil {
		return status(connect.CodeUnimplemented, "the node has no such unary call")
	}
	request := m.newRequest()
	if err := (knownFields{}).Unmarshal(call.Message, request); err != nil {
		return status(connect.CodeInvalidArgument, "the message is not a %s", proto.MessageName(request))
	}
	if ctx.Err() != nil {
		return status(connect.CodeCanceled, "the call was cancelled")
	}
	gate.NoteRequest(ctx, request)
	reply, err := m.call(ctx, request)
	if err != nil {
		return s.refusal(ctx, err)
	}
	s.front.showLongNames(reply)
	return encode(multiplex.KindReply, reply)
}

func (s *stream) refusal(ctx context.Context, err error) multiplex.Frame {
	return encode(multiplex.KindRefusal, s.front.refuser.Refuse(ctx, err).Detail())
}

func encode(kind multiplex.Kind, message proto.Message) multiplex.Frame {
	body, err := proto.Marshal(message)
	if err != nil {
		return status(connect.CodeInternal, "the answer cannot be encoded: %v", err)
	}
	if len(body) > multiplex.MaxReplyBytes {
		clear(body)
		return status(connect.CodeResourceExhausted, "the reply has over %d bytes", multiplex.MaxReplyBytes)
	}
	return multiplex.Frame{Kind: kind, Body: body}
}

func status(code connect.Code, format string, args ...any) multiplex.Frame {
	return multiplex.Frame{Kind: multiplex.KindStatus, Body: fmt.Appendf([]byte{byte(code)}, format, args...)}
}
