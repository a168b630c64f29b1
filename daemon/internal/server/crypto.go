package server

import (
	"context"
	"net/http"
	"time"

	"connectrpc.com/connect"

	"github.com/keyplex/keyplex/daemon/internal/cryptoapi"
	"github.com/keyplex/keyplex/protocol/cryptov1"
)

func (s *server) mountCrypto(mux *http.ServeMux, options connect.HandlerOption) {
	service := cryptoapi.New(s.cfg.Name, s.gate, s.token, s.provider)
	mux.Handle(cryptov1.NewStoredKeyServiceHandler(service, options))

	path, handler := cryptov1.NewCryptoServiceHandler(service, options)
	mux.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) {
		// A long request is likely to have a long reply.
		if r.ContentLength > 32<<10 && r.Header.Get("Content-Type") == "application/proto" {
			w = gathering(w, r)
		}
		handler.ServeHTTP(w, r)
	})
	s.serviceChores = append(s.serviceChores, chore{"wipe idle stored keys", 30 * time.Second, func(context.Context) error {
		service.WipeIdleKeys()
		return nil
	}})
}
