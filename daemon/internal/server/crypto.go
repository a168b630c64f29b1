package server

import (
	"net/http"

	"connectrpc.com/connect"
)

func (s *server) mountCrypto(*http.ServeMux, connect.HandlerOption) {}
