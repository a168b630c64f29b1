package link

import (
	"context"
	"net/http"
	"reflect"
	"sync/atomic"

	"connectrpc.com/connect"
)

// A responseMaker makes empty responses for one RPC, so that its calls need not
// pass through Connect's HTTP request and response, which cost more than all the rest.
//
// A generated client takes only a *connect.Response of the RPC's own message, and an
// interceptor is not told that type. So the maker learns it from a rehearsal: a call that
// the link answers by itself with an empty message. Its zero value is ready.
type responseMaker struct {
	model atomic.Pointer[responseModel]
}

type responseModel struct {
	response reflect.Type // the struct
	field    int          // of that, for the message
}

type rehearsalKey struct{}

func (m *responseMaker) make(client connect.UnaryFunc, request connect.AnyRequest) (connect.AnyResponse, error) {
	model := m.model.Load()
	if model == nil {
		rehearsed, err := client(context.WithValue(context.Background(), rehearsalKey{}, true), request)
		if err != nil {
			return nil, err
		}
		response := reflect.TypeOf(rehearsed).Elem()
		field, _ := response.FieldByName("Msg") // which Connect exports
		model = &responseModel{response: response, field: field.Index[0]}
		m.model.Store(model)
	}
	response := reflect.New(model.response)
	message := response.Elem().Field(model.field)
	message.Set(reflect.New(message.Type().Elem()))
	return response.Interface().(connect.AnyResponse), nil
}

func isRehearsal(r *http.Request) bool { return r.Context().Value(rehearsalKey{}) != nil }

func emptyReply() *http.Response {
	header := http.Header{"Content-Type": {"application/proto"}}
	return &http.Response{StatusCode: http.StatusOK, Header: header, Body: http.NoBody}
}
