package keyplex

import (
	"connectrpc.com/connect"

	"github.com/keyplex/keyplex/clients/internal/link"
)

// Service returns a client of one of the API's services, whose calls are made as
// c's own are. The packages below this one are built on it.
func Service[S any](c *Client, newClient func(connect.HTTPClient, string, ...connect.ClientOption) S) S {
	return link.Service(c.link, newClient)
}
