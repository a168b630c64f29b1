package link

import (
	"context"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync"

	"github.com/keyplex/keyplex/protocol/codes"
)

// maxEndpoints bounds a round, whatever a directory lists.
const maxEndpoints = 32

// endpoints is where the nodes may be, the most promising first.
type endpoints struct {
	fixed     bool
	directory *etcdDirectory // or nil

	mu        sync.Mutex
	addresses []string // replaced, never changed in place
	announced string
}

func newEndpoints(file *File, only []string) (*endpoints, error) {
	for _, address := range only {
		if _, _, err := net.SplitHostPort(address); err != nil {
			return nil, codes.Invalid.Because("endpoint %q is not host:port", address).Try("take an address from keyplex status")
		}
	}
	if len(only) > 0 {
		return &endpoints{fixed: true, addresses: slices.Clone(only)}, nil
	}
	e := &endpoints{addresses: slices.Clone(file.Endpoints)}
	// Every node does crypto, so clients spread over them.
	rand.Shuffle(len(e.addresses), func(i, j int) { e.addresses[i], e.addresses[j] = e.addresses[j], e.addresses[i] })
	if file.Etcd == nil {
		if len(e.addresses) == 0 {
			return nil, codes.Invalid.Because("profile %s has neither endpoints nor an etcd table", file.Path).Try(`add a line such as: endpoints = ["host:7443"]`)
		}
		return e, nil
	}
	var err error
	e.directory, err = newEtcdDirectory(file)
	return e, err
}

// Fixed reports whether the link was told which nodes to call.
func (l *Link) Fixed() bool { return l.endpoints.fixed }

// Addresses returns where the nodes may be.
func (l *Link) Addresses(ctx context.Context) []string {
	return slices.Clone(l.endpoints.order(ctx, false))
}

// order returns the addresses for one round. It turns to the directory only
// when those it knows have failed.
func (e *endpoints) order(ctx context.Context, failed bool) []string {
	if address, ok := ctx.Value(pinKey{}).(string); ok {
		return []string{address}
	}
	if failed && e.directory != nil {
		e.add(e.directory.lookup(ctx))
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.addresses
}

func (e *endpoints) hasDirectory() bool { return e.directory != nil }

func (e *endpoints) directoryError() error {
	if e.directory == nil {
		return nil
	}
	return e.directory.lastError()
}

// learn takes in the addresses that a node has announced.
func (e *endpoints) learn(announced string) {
	e.mu.Lock()
	news := !e.fixed && announced != "" && announced != e.announced
	e.announced = announced
	e.mu.Unlock()
	if news {
		e.add(strings.Split(announced, ","))
	}
}

// add makes room, if it must, at the cost of the addresses that failed last.
func (e *endpoints) add(addresses []string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, address := range addresses {
		if _, _, err := net.SplitHostPort(address); err == nil && !slices.Contains(e.addresses, address) {
			e.addresses = slices.Concat(e.addresses[:min(len(e.addresses), maxEndpoints-1)], []string{address})
		}
	}
}

func (e *endpoints) prefer(ctx context.Context, address string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if i := slices.Index(e.addresses, address); i > 0 && ctx.Value(pinKey{}) == nil {
		e.addresses = slices.Concat([]string{address}, e.addresses[:i], e.addresses[i+1:])
	}
}

func (e *endpoints) avoid(address string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if i := slices.Index(e.addresses, address); i >= 0 {
		e.addresses = slices.Concat(e.addresses[:i], e.addresses[i+1:], []string{address})
	}
}
