package keyring

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/daemon/internal/gate"
	"github.com/keyplex/keyplex/daemon/internal/state"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

const maxConnections = 500

// RingName is a ring's owner and name.
type RingName struct {
	Owner names.Owner
	Name  names.Ring
}

func (n RingName) String() string {
	if n.Owner == names.Tokens {
		return "token " + string(n.Name)
	}
	return "key ring " + string(n.Owner) + "/" + string(n.Name)
}

func (n RingName) key() state.OwnedKey { return state.OfOwner(n.Owner, string(n.Name)) }

func (n RingName) wire() *api.RingName {
	return &api.RingName{Owner: string(n.Owner), Name: string(n.Name)}
}

func ringNameOf(n *api.RingName) RingName {
	return RingName{names.Owner(n.GetOwner()), names.Ring(n.GetName())}
}

// ParseRingName checks a ring's name from a request.
func ParseRingName(who access.Subject, n *api.RingName) (name RingName, err error) {
	if name.Owner, err = parseOwner(who, n.GetOwner()); err != nil {
		return name, err
	}
	if !isUser(name.Owner) && name.Owner != names.Tokens {
		return name, codes.Invalid.Because("%s owns no key rings", name.Owner).Try("name a user as the ring's owner")
	}
	name.Name, err = names.ParseRing(name.Owner, n.GetName())
	return name, err
}

func findRing(r cluster.Reader, name RingName) (*api.Ring, error) {
	ring := state.Rings.Get(r, name.key())
	if ring == nil {
		return nil, codes.NotFound.Because("there is no %s", name).Try("see keyplex ring list; a ring's name keeps its case")
	}
	return ring, nil
}

func saveRing(tx *cluster.Tx, ring *api.Ring) {
	state.Rings.Put(tx, ringNameOf(ring.GetName()).key(), ring)
	ringsChanged(tx)
}

func indexIn(ring *api.Ring, name CertName) int {
	return slices.IndexFunc(ring.GetConnections(), func(c *api.Connection) bool { return certNameOf(c.GetCertificate()) == name })
}

func (n RingName) tokenResources() []access.Resource {
	if n.Owner != names.Tokens {
		return nil
	}
	return []access.Resource{{Class: names.ClassTokens, Name: "SO." + string(n.Name)}, {Class: names.ClassTokens, Name: "USER." + string(n.Name)}}
}

func (j judge) ringFor(ctx context.Context, f function, wire *api.RingName) (RingName, error) {
	name, err := ParseRingName(j.who, wire)
	if err != nil {
		return name, err
	}
	gate.Describe(ctx, name.String(), "")
	return name, j.onRing(f, name)
}

// AddRing is ADDRING and ADDTOKEN.
func (s *Service) AddRing(ctx context.Context, req *api.AddRingRequest) (*api.AddRingResponse, error) {
	return gate.Write(ctx, s.Gate, func(tx *cluster.Tx, who access.Subject) (*api.AddRingResponse, error) {
		name, err := judge{tx, who}.ringFor(ctx, "ADDRING", req.GetName())
		if err != nil {
			return nil, err
		}
		if state.Rings.Has(tx, name.key()) {
			return nil, codes.Exists.Because("there is already a %s", name).Try("choose another name")
		}
		for _, resource := range name.tokenResources() {
			protect(tx, who, resource)
		}
		ring := &api.Ring{Name: name.wire()}
		saveRing(tx, ring)
		return &api.AddRingResponse{Ring: ring}, checkOwnerExists(tx, name.Owner)
	})
}

// DeleteRing is DELRING and DELTOKEN.
func (s *Service) DeleteRing(ctx context.Context, req *api.DeleteRingRequest) (*api.DeleteRingResponse, error) {
	return gate.Write(ctx, s.Gate, func(tx *cluster.Tx, who access.Subject) (*api.DeleteRingResponse, error) {
		name, err := judge{tx, who}.ringFor(ctx, "DELRING", req.GetName())
		if err != nil {
			return nil, err
		}
		ring, err := findRing(tx, name)
		if err != nil {
			return nil, err
		}
		if name.Owner == names.Tokens {
			if err := emptyToken(tx, name, req.GetForce()); err != nil {
				return nil, err
			}
		}
		return &api.DeleteRingResponse{}, deleteRing(tx, ring)
	})
}

func emptyToken(tx *cluster.Tx, token RingName, force bool) error {
	for _, stored := range state.Certificates.All(tx) {
		if stored.GetCertificate().GetStore().GetToken() != string(token.Name) {
			continue
		}
		held := hold(stored)
		if !force {
			return codes.InUse.Because("%s holds the private key of %s", token, held.Name).Try("delete that certificate first; FORCE deletes the key for good")
		}
		held.deleteKey(tx)
		held.save(tx)
	}
	return nil
}

func deleteRing(tx *cluster.Tx, ring *api.Ring) error {
	name := ringNameOf(ring.GetName())
	for _, c := range ring.GetConnections() {
		held, err := find(tx, certNameOf(c.GetCertificate()))
		if err != nil {
			return err
		}
		held.leave(name)
		held.save(tx)
	}
	for _, resource := range name.tokenResources() {
		dropAutomatic(tx, resource)
	}
	state.Rings.Delete(tx, name.key())
	ringsChanged(tx)
	return nil
}

// ListRings is LISTRING and LISTTOKEN.
func (s *Service) ListRings(ctx context.Context, req *api.ListRingsRequest) (*api.ListRingsResponse, error) {
	view, who, err := s.Gate.Read(ctx)
	if err != nil {
		return nil, err
	}
	j, reply := judge{view, who}, new(api.ListRingsResponse)
	if req.GetName().GetName() != "" {
		name, err := ParseRingName(who, req.GetName())
		if err == nil {
			err = j.listRing(name)
		}
		if err != nil {
			return nil, err
		}
		ring, err := findRing(view, name)
		return &api.ListRingsResponse{Rings: []*api.Ring{ring}}, err
	}
	owner, err := parseOwner(who, req.GetName().GetOwner())
	if err == nil && owner != names.Tokens {
		err = j.listRing(RingName{Owner: owner})
	}
	if err != nil {
		return nil, err
	}
	reply.NextPageToken = state.Rings.Page(view, state.OfOwner(owner, ""), req.GetPageToken(), func(_ state.OwnedKey, ring *api.Ring) {
		if j.listRing(ringNameOf(ring.GetName())) == nil {
			reply.Rings = append(reply.Rings, ring)
		}
	})
	return reply, nil
}

func (j judge) connection(f function, ringWire *api.RingName, certificateWire *api.CertificateName) (*api.Ring, *Held, error) {
	name, ringErr := ParseRingName(j.who, ringWire)
	certificate, err := parseCertName(j.who, certificateWire)
	if err := cmp.Or(ringErr, err); err != nil {
		return nil, nil, err
	}
	if err := j.onConnection(f, name, certificate); err != nil {
		return nil, nil, err
	}
	ring, ringErr := findRing(j.r, name)
	held, err := find(j.r, certificate)
	return ring, held, cmp.Or(ringErr, err)
}

// ConnectCertificate is CONNECT and BIND.
func (s *Service) ConnectCertificate(ctx context.Context, req *api.ConnectCertificateRequest) (*api.ConnectCertificateResponse, error) {
	return gate.Write(ctx, s.Gate, func(tx *cluster.Tx, who access.Subject) (*api.ConnectCertificateResponse, error) {
		j, asked := judge{tx, who}, req.GetConnection()
		ring, held, err := j.connection("CONNECT", req.GetRing(), asked.GetCertificate())
		if err != nil {
			return nil, err
		}
		natural := cmp.Or(map[names.Owner]api.Usage{names.CertAuth: api.Usage_USAGE_CERTAUTH, names.Site: api.Usage_USAGE_SITE}[held.Name.Owner], api.Usage_USAGE_PERSONAL)
		c := &api.Connection{Certificate: held.Name.wire(), Usage: cmp.Or(asked.GetUsage(), natural), Default: asked.GetDefault()}
		if _, known := api.Usage_name[int32(c.Usage)]; !known {
			return nil, codes.Invalid.Because("the usage is not known").Try("use PERSONAL, SITE or CERTAUTH")
		}
		// Passing a certificate off as the installation's is as good as adding one of those.
		if c.Usage != natural && c.Usage != api.Usage_USAGE_PERSONAL {
			if err := j.facility("ADD", access.Control); err != nil {
				return nil, err
			}
		}
		for _, other := range ring.GetConnections() {
			other.Default = other.Default && !c.Default
		}
		switch at := indexIn(ring, held.Name); {
		case at >= 0:
			ring.Connections[at] = c
		case len(ring.Connections) == maxConnections:
			return nil, codes.Invalid.Because("a ring holds at most %d certificates", maxConnections).Try("remove some")
		default:
			ring.Connections, held.Wire().Rings = append(ring.Connections, c), append(held.Wire().Rings, ring.GetName())
		}
		saveRing(tx, ring)
		held.save(tx)
		gate.Describe(ctx, ringNameOf(ring.GetName()).String(), fmt.Sprintf("%s as %s, default %t", held.Name, strings.TrimPrefix(c.Usage.String(), "USAGE_"), c.Default))
		return &api.ConnectCertificateResponse{Ring: ring}, nil
	})
}

// DisconnectCertificate is REMOVE and UNBIND.
func (s *Service) DisconnectCertificate(ctx context.Context, req *api.DisconnectCertificateRequest) (*api.DisconnectCertificateResponse, error) {
	return gate.Write(ctx, s.Gate, func(tx *cluster.Tx, who access.Subject) (*api.DisconnectCertificateResponse, error) {
		ring, held, err := judge{tx, who}.connection("REMOVE", req.GetRing(), req.GetCertificate())
		if err != nil {
			return nil, err
		}
		name, at := ringNameOf(ring.GetName()), indexIn(ring, held.Name)
		if at < 0 {
			return nil, codes.NotFound.Because("%s is not in %s", held.Name, name).Try("see keyplex ring list")
		}
		ring.Connections = slices.Delete(ring.Connections, at, at+1)
		held.leave(name)
		saveRing(tx, ring)
		held.save(tx)
		gate.Describe(ctx, name.String(), held.Name.String())
		return &api.DisconnectCertificateResponse{Ring: ring}, nil
	})
}
