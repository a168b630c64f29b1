package server

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"connectrpc.com/connect"
	"connectrpc.com/grpcreflect"
	"google.golang.org/protobuf/reflect/protoregistry"

	"github.com/keyplex/keyplex/daemon/internal/peerpb"
)

// mountReflection describes the users' services that are on the mux.
func mountReflection(mux *http.ServeMux, options connect.HandlerOption) {
	var services []string
	for file := range protoregistry.GlobalFiles.RangeFiles {
		for i := range file.Services().Len() {
			name := string(file.Services().Get(i).FullName())
			_, pattern := mux.Handler(&http.Request{Method: http.MethodPost, URL: &url.URL{Path: "/" + name + "/"}})
			if strings.Contains(pattern, name) && name != peerpb.PeerServiceName {
				services = append(services, name)
			}
		}
	}
	slices.Sort(services)
	reflector := grpcreflect.NewStaticReflector(services...)
	mux.Handle(grpcreflect.NewHandlerV1(reflector, options))
	mux.Handle(grpcreflect.NewHandlerV1Alpha(reflector, options))
}
