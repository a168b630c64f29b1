package gate

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/audit"
	"github.com/keyplex/keyplex/protocol/trail"
)

// Describe says what a request is about, for the record of its change or its
// refusal. Without it, that is taken from the request's own fields.
func Describe(ctx context.Context, resource, detail string) {
	c := callOf(ctx)
	c.resource, c.detail, c.described = resource, detail, true
}

// ActAs gives the request another action from here on. It is for one that carries several calls.
func ActAs(ctx context.Context, action trail.Action) { callOf(ctx).Action = action }

// NoteRequest gives the request's message, whose fields describe it unless [Describe] does.
func NoteRequest(ctx context.Context, request proto.Message) { callOf(ctx).request = request }

// Event returns a record of the request's user and action, about something.
func Event(ctx context.Context, resource, detail string) audit.Event {
	c := callOf(ctx)
	e := audit.Event{Action: c.Action, Resource: resource, Detail: detail}
	e.User, e.LPAR = c.Credential.Claims()
	return e
}

// AppendAlso adds a further record to the change that a [Write] is making.
func (g *Gate) AppendAlso(ctx context.Context, tx *cluster.Tx, e audit.Event) {
	c := callOf(ctx)
	c.committed = append(c.committed, e)
	g.Trail.Append(tx, e)
}

// TakeCommitted reports, once, whether [Gate.AppendAlso] has committed a record with
// this very request. It has not if the reply came from a receipt.
func TakeCommitted(ctx context.Context, e audit.Event) bool {
	c := callOf(ctx)
	at := slices.Index(c.committed, e)
	if at >= 0 {
		c.committed = slices.Delete(c.committed, at, at+1)
	}
	return at >= 0
}

// Routine keeps a change out of the audit trail. It is for those that only show
// that the caller is alive.
func Routine(ctx context.Context) { callOf(ctx).routine = true }

// Record puts a request that changes nothing in the audit trail. A service
// calls it before it hands anything out, and hands out nothing if it fails.
func (g *Gate) Record(ctx context.Context, resource, detail string) error {
	Describe(ctx, resource, detail)
	return g.Trail.Record(ctx, callOf(ctx).event())
}

func (c *call) event() audit.Event {
	e := audit.Event{Action: c.Action, Resource: c.resource, Detail: c.detail}
	e.User, e.LPAR = c.Credential.Claims()
	if !c.described && c.request != nil {
		e.Resource, e.Detail = summarize(c.request.ProtoReflect())
	}
	return e
}

// summarize takes a request's first field for its resource, if that is text.
// Secrets travel as bytes, which it leaves out.
func summarize(request protoreflect.Message) (resource, detail string) {
	var words []string
	fields := request.Descriptor().Fields()
	for i := range fields.Len() {
		field := fields.Get(i)
		if !request.Has(field) || field.IsList() || field.IsMap() || field.Options().(*descriptorpb.FieldOptions).GetDebugRedact() {
			continue
		}
		value := request.Get(field)
		switch kind := field.Kind(); {
		case kind == protoreflect.BytesKind, kind == protoreflect.MessageKind:
		case kind == protoreflect.StringKind && i == 0:
			resource = value.String()
		case kind == protoreflect.EnumKind:
			words = append(words, fmt.Sprintf("%s=%s", field.Name(), enumWord(field.Enum(), value.Enum())))
		default:
			words = append(words, fmt.Sprintf("%s=%v", field.Name(), value))
		}
	}
	return resource, strings.Join(words, " ")
}

// Word turns PROTECTION_AGENT into agent, as records spell it.
func Word(e protoreflect.Enum) string { return enumWord(e.Descriptor(), e.Number()) }

func enumWord(enum protoreflect.EnumDescriptor, n protoreflect.EnumNumber) string {
	value := enum.Values().ByNumber(n)
	if value == nil {
		return fmt.Sprint(n)
	}
	prefix := strings.TrimSuffix(string(enum.Values().Get(0).Name()), "UNSPECIFIED")
	return strings.ToLower(strings.TrimPrefix(string(value.Name()), prefix))
}
