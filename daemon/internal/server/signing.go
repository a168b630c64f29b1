package server

import (
	"net/http"

	"connectrpc.com/connect"

	"github.com/keyplex/keyplex/daemon/internal/boot"
	"github.com/keyplex/keyplex/daemon/internal/codesigning"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
)

func (s *server) mountSigning(mux *http.ServeMux, options connect.HandlerOption) {
	mux.Handle(api.NewCodeSigningServiceHandler(&codesigning.Service{Gate: s.gate, Provider: s.provider}, options))
	mux.Handle(api.NewBootServiceHandler(&boot.Service{Gate: s.gate, Provider: s.provider}, options))
	s.serviceChores = append(s.serviceChores, chore{"watch the LPARs", boot.WatchEvery, (&boot.Watch{Node: s.node, Trail: s.gate.Trail}).Work})
}
