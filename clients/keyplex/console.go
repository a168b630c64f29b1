package keyplex

import (
	"context"
	"time"

	"github.com/keyplex/keyplex/clients/internal/link"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// ConsoleLink signs one browser in to a node's web console. Whoever opens it
// first sees all that the client's user may see.
type ConsoleLink struct {
	URL     string     `json:"url"`
	Node    names.Node `json:"node"`
	Expires time.Time  `json:"expires"`
}

// ConsoleLink gets a link from any node that serves a console.
func (c *Client) ConsoleLink(ctx context.Context) (ConsoleLink, error) {
	reply, err := link.Service(c.link, api.NewConsoleServiceClient).CreateConsoleLink(link.Hasty(ctx), &api.CreateConsoleLinkRequest{})
	return ConsoleLink{reply.GetUrl(), names.Node(reply.GetNode()), timeOf(reply.GetExpires())}, err
}
