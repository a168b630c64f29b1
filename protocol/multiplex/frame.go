// Package multiplex is the stream on which a client's unary calls share one
// connection to a node. Calls that are made at the same moment share a write, and
// their replies come in any order. Programs use it through the SDK.
//
// A client asks for it in the TLS handshake, by the name [Protocol], which
// carries the version. Each side then sends frames:
//
//	0  4  length of the body, big-endian
//	4  4  ID of the call, which the client chooses
//	8  1  kind
//	9     the body
//
// The node answers every call exactly once, even one that was cancelled. A side
// that reads a frame which breaks these rules closes the connection.
package multiplex

import (
	"encoding/binary"
	"errors"
	"math"
)

// Protocol is the stream's name in ALPN.
const Protocol = "keyplex-calls/1"

// The limits of a stream. A call that is past one of the first two goes by HTTP.
const (
	// MaxCalls is how many calls may be unanswered.
	MaxCalls = 256
	// MaxCallBytes and MaxReplyBytes bound the bodies of the client's frames and of the node's.
	MaxCallBytes  = 32 << 10
	MaxReplyBytes = 16 << 20
)

const headerBytes = 9

// Kind says what the body of a frame is.
type Kind byte

// A client sends the first three kinds, and a node the others.
const (
	// KindCall has a [Call].
	KindCall Kind = iota + 1
	// KindCancel says that nobody waits for the answer any more. It has no body.
	KindCancel
	// KindPing is a call with no body, which the node answers with an empty reply as soon as it has read it.
	KindPing
	// KindReply answers a call with the RPC's response message.
	KindReply
	// KindRefusal answers it with a keyplex.v1.Refusal.
	KindRefusal
	// KindStatus answers one that no service has judged, with one byte of Connect's code and a text.
	KindStatus
	// KindEndpoints belongs to no call. It has the nodes' addresses, with commas between.
	KindEndpoints
)

// ID pairs a call with its answer. No two unanswered calls have the same.
type ID uint32

// Frame is one message of a stream.
type Frame struct {
	ID   ID
	Kind Kind
	Body []byte
}

func (f Frame) appendTo(b []byte) []byte {
	b = binary.BigEndian.AppendUint32(b, uint32(len(f.Body)))
	b = binary.BigEndian.AppendUint32(b, uint32(f.ID))
	b = append(b, byte(f.Kind))
	return append(b, f.Body...)
}

// ErrMalformed says that the other side has broken the rules of the stream.
var ErrMalformed = errors.New("the stream of calls is malformed")

// Call is the body of a frame that starts a call:
//
//	1  1 if the call is repeated, and otherwise 0
//	1  length of the procedure, and then that
//	1  length of the request ID, and then that
//	   the RPC's request message
type Call struct {
	// Procedure is the RPC's path, such as /keyplex.v1.KeyService/ListKeys.
	Procedure string
	// RequestID and Repeated are what the HTTP headers of those names say.
	RequestID string
	Repeated  bool
	Message   []byte
}

// Fits reports whether the call, with a message of that length, is within the limits.
func (c Call) Fits(messageBytes int) bool {
	if len(c.Procedure) > math.MaxUint8 || len(c.RequestID) > math.MaxUint8 {
		return false
	}
	return c.HeadBytes()+messageBytes <= MaxCallBytes
}

// HeadBytes returns the length of all that comes before the message.
func (c Call) HeadBytes() int { return 3 + len(c.Procedure) + len(c.RequestID) }

// Append appends a call that fits. Its message comes last, and so may be appended afterwards.
func (c Call) Append(b []byte) []byte {
	var repeated byte
	if c.Repeated {
		repeated = 1
	}
	b = append(b, repeated, byte(len(c.Procedure)))
	b = append(b, c.Procedure...)
	b = append(b, byte(len(c.RequestID)))
	b = append(b, c.RequestID...)
	return append(b, c.Message...)
}

// ParseCall is the reverse of [Call.Append]. The message is a part of body.
func ParseCall(body []byte) (Call, error) {
	if len(body) == 0 || body[0] > 1 {
		return Call{}, ErrMalformed
	}
	procedure, rest, ok := cutText(body[1:])
	if !ok {
		return Call{}, ErrMalformed
	}
	requestID, message, ok := cutText(rest)
	if !ok {
		return Call{}, ErrMalformed
	}
	return Call{Procedure: procedure, RequestID: requestID, Repeated: body[0] == 1, Message: message}, nil
}

func cutText(b []byte) (text string, rest []byte, ok bool) {
	if len(b) == 0 || len(b) <= int(b[0]) {
		return "", nil, false
	}
	end := 1 + int(b[0])
	return string(b[1:end]), b[end:], true
}
