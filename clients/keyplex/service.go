package keyplex

import (
	"connectrpc.com/connect"

	"github.com/keyplex/keyplex/clients/internal/link"
)

// Service returns a client of one of the API's services, whose calls have c's
// profile and failover. They go by HTTP, so for small calls the SDK's own methods are faster.
func Service[S any](c *Client, newClient func(connect.HTTPClient, string, ...connect.ClientOption) S) S {
	return link.HTTPService(c.link, newClient)
}
