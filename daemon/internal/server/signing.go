package server

import (
	"net/http"

	"connectrpc.com/connect"
)

func (s *server) mountSigning(*http.ServeMux, connect.HandlerOption) {}
