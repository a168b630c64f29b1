package admin

import (
	"context"
	"iter"

	"github.com/keyplex/keyplex/clients/internal/direct"
	"github.com/keyplex/keyplex/clients/keyplex"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// AllKeys yields the keys of every kind that the user may see and whose names start
// with prefix. The deleted ones that can still be brought back are among them.
func AllKeys(ctx context.Context, c *keyplex.Client, prefix string) iter.Seq2[keyplex.Key, error] {
	return func(yield func(keyplex.Key, error) bool) {
		service := direct.Service(c, api.NewKeyServiceClient)
		request := &api.ListKeysRequest{Prefix: prefix, All: true}
		for {
			reply, err := service.ListKeys(ctx, request)
			if err != nil {
				yield(keyplex.Key{}, err)
				return
			}
			for _, key := range reply.GetKeys() {
				if !yield(keyplex.KeyOf(key), nil) {
					return
				}
			}
			request.PageToken = reply.GetNextPageToken()
			if request.PageToken == "" {
				return
			}
		}
	}
}

// DisableKey stops all use of a key of any kind until [EnableKey].
func DisableKey(ctx context.Context, c *keyplex.Client, name names.KeyLabel) (keyplex.Key, error) {
	return disable(ctx, c, &api.DisableKeyRequest{Label: string(name)})
}

// EnableKey lets a disabled key be used again.
func EnableKey(ctx context.Context, c *keyplex.Client, name names.KeyLabel) (keyplex.Key, error) {
	return disable(ctx, c, &api.DisableKeyRequest{Label: string(name), Undo: true})
}

func disable(ctx context.Context, c *keyplex.Client, request *api.DisableKeyRequest) (keyplex.Key, error) {
	reply, err := direct.Service(c, api.NewKeyServiceClient).DisableKey(ctx, request)
	return keyplex.KeyOf(reply.GetKey()), err
}
