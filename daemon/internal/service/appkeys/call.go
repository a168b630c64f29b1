package appkeys

import (
	"context"

	"google.golang.org/protobuf/proto"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/keystore"
	"github.com/keyplex/keyplex/protocol/appkey"
	"github.com/keyplex/keyplex/protocol/codes"
)

// A call is one request that changes nothing. The calls of a batch share one.
type call struct {
	*Service
	ctx  context.Context
	view *cluster.View
	who  access.Subject

	// last is the key that was found last, under the name lastName.
	last     *keystore.Key
	lastName string
	// detail names the operation in the audit trail, where the request's action does not.
	detail string
	// separate gives each call of a batch an action of its own instead.
	separate bool
	// tries is how many versions may be tried for a signature or an HMAC that names none.
	tries int
}

func (s *Service) begin(ctx context.Context) (*call, error) {
	view, who, err := s.Gate.Read(ctx)
	return &call{Service: s, ctx: ctx, view: view, who: who, tries: maxVersions}, err
}

// serve answers a request as a call of its own.
func serve[Request, Reply proto.Message](
	ctx context.Context, s *Service, req Request, do func(*call, Request) (Reply, error),
) (none Reply, _ error) {
	c, err := s.begin(ctx)
	if err != nil {
		return none, err
	}
	return do(c, req)
}

// find returns the key of a name. The view's calls share it, so it must not be changed.
func (c *call) find(name string) (_ *keystore.Key, err error) {
	type question struct {
		who  access.SubjectKey
		name string
	}
	if c.last == nil || c.lastName != name {
		c.lastName = name
		c.last, err = cluster.Remember(c.view, question{c.who.Key(), name}, func() (*keystore.Key, error) {
			return keystore.FindAppKey(c.view, c.who, name, keystore.Show)
		})
		if err != nil {
			c.last = nil
		}
	}
	return c.last, err
}

// use returns a grant for the key of a name.
func (c *call) use(name string, intent keystore.Intent) (keystore.Grant, error) {
	key, err := c.find(name)
	if err != nil {
		return keystore.Grant{}, err
	}
	grant, err := keystore.UseVersion(c.view, c.who, key, intent)
	if intent.Operation == keystore.Sign {
		return grant.Journaled(), err // its record says what was signed
	}
	return grant.About("", c.detail), err
}

// firstValid returns the version by which a signature or an HMAC is valid, or 0. It
// tries the one that the intent names, or else each that may be used, newest first.
func (c *call) firstValid(
	name string, intent keystore.Intent, isValid func(keystore.Grant) (bool, error),
) (appkey.Version, error) {
	key, err := c.find(name)
	if err != nil {
		return 0, err
	}
	versions, isNamed := []appkey.Version{intent.Version}, intent.Version != appkey.Latest
	if !isNamed {
		versions = firstVersions(key, appkey.Latest, c.tries)
	}
	for i, version := range versions {
		if err := c.ctx.Err(); err != nil {
			return 0, err
		}
		intent.Version = version
		grant, err := c.use(name, intent)
		if err != nil {
			return 0, err
		}
		if i > 0 {
			grant = grant.Uncounted()
		}
		if valid, err := isValid(grant); err != nil || valid {
			return version, err
		}
	}
	if !isNamed && intent.Version > key.MinDecrypt() {
		return 0, codes.Invalid.Because("none of the newest %d versions of key %s made it, and there are older ones", c.tries, key.Name()).
			Try("name its version")
	}
	return 0, nil
}
