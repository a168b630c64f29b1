// Package direct gives the SDK's own packages the clients of the API's services.
package direct

import (
	"connectrpc.com/connect"

	"github.com/keyplex/keyplex/clients/internal/link"
	"github.com/keyplex/keyplex/clients/keyplex"
)

// Service is [keyplex.Service] for a generated function. The client is made once,
// and its small calls go on the stream that all of c's share.
func Service[S any](c *keyplex.Client, newClient func(connect.HTTPClient, string, ...connect.ClientOption) S) S {
	return link.Service(keyplex.Service(c, link.Itself), newClient)
}
