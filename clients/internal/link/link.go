// Package link carries one user's calls to whichever node can answer them.
//
// Small unary calls share one multiplexed stream to each node. All others, and
// those to a node that has no streams, go by HTTP/1.1, on which bulk data moves
// fastest. Either way, a connection on which a call was abandoned with no sign
// of life is never used again.
package link

import (
	"context"
	"log/slog"
	"net/http"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"connectrpc.com/connect"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/identity"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/multiplex"
)

const (
	// Each attempt gets its node's address from its context.
	anyNode = "https://" + identity.ServerName

	maxReplyBytes = multiplex.MaxReplyBytes
)

// Link is a user's connection to a cluster. It is safe for concurrent use.
type Link struct {
	Audit        api.AuditServiceClient
	Certificates api.CertificateServiceClient
	Signatures   api.SignatureServiceClient
	Cluster      api.ClusterServiceClient
	DataSets     api.DataSetServiceClient
	Keys         api.KeyServiceClient
	MasterKeys   api.MasterKeyServiceClient
	Security     api.SecurityServiceClient
	Volumes      api.VolumeServiceClient

	// Profile is the file as it was when the link was opened.
	Profile *File
	// Transport takes the network's place, in a simulation.
	Transport http.RoundTripper

	log       *slog.Logger
	endpoints *endpoints
	session   atomic.Pointer[session]
	pulses    sync.Map // of *pulse, by address
	services  sync.Map // of generated clients, by type
	opened    time.Time
	rhythms   atomic.Int32 // that have not been stopped
	renewing  sync.Mutex
	stop      func()
}

// Open reads a profile, and contacts nobody yet. Given addresses, it calls
// those and no others.
func Open(path string, addresses []string, log *slog.Logger) (*Link, error) {
	file, err := ReadFile(path)
	if err != nil {
		return nil, err
	}
	if file.Exposed() {
		log.Warn("every user of this machine can get at the profile's key; use chmod 600", "profile", file.Path)
	}
	l := &Link{Profile: file, log: log, opened: time.Now()}
	if l.endpoints, err = newEndpoints(file, addresses); err != nil {
		return nil, err
	}
	l.session.Store(newSession(file, l.endpoints.learn))

	l.Audit = Service(l, api.NewAuditServiceClient)
	l.Certificates = Service(l, api.NewCertificateServiceClient)
	l.Signatures = Service(l, api.NewSignatureServiceClient)
	l.Cluster = Service(l, api.NewClusterServiceClient)
	l.DataSets = Service(l, api.NewDataSetServiceClient)
	l.Keys = Service(l, api.NewKeyServiceClient)
	l.MasterKeys = Service(l, api.NewMasterKeyServiceClient)
	l.Security = Service(l, api.NewSecurityServiceClient)
	l.Volumes = Service(l, api.NewVolumeServiceClient)

	ctx, cancel := context.WithCancel(context.Background())
	var background sync.WaitGroup
	background.Go(func() { l.renewWhileIdle(ctx) })
	l.stop = func() {
		cancel()
		background.Wait()
	}
	return l, nil
}

// Service returns the link's client of one service. The function that makes it must be a generated one.
func Service[Client any](l *Link, newClient func(connect.HTTPClient, string, ...connect.ClientOption) Client) Client {
	client, ok := l.services.Load(reflect.TypeFor[Client]())
	if !ok {
		client, _ = l.services.LoadOrStore(reflect.TypeFor[Client](), newClient(sender{l}, anyNode, l.options(true)))
	}
	return client.(Client)
}

// HTTPService is [Service] for any function, which may add codecs and interceptors
// of its own. Its calls pass through all of those, and go by HTTP.
func HTTPService[Client any](
	l *Link, newClient func(connect.HTTPClient, string, ...connect.ClientOption) Client,
) Client {
	return newClient(sender{l}, anyNode, l.options(false))
}

func (l *Link) options(mayStream bool) connect.ClientOption {
	return connect.WithClientOptions(
		connect.WithInterceptors(l.interceptor(mayStream)),
		connect.WithReadMaxBytes(maxReplyBytes),
		connect.WithAcceptCompression("gzip", nil, nil),
	)
}

// Close ends the connections that no call is using.
func (l *Link) Close() {
	l.stop()
	l.session.Load().close()
}

// Itself is for [HTTPService], which then returns the link. That is how the SDK's
// subpackages reach the link of a client: keyplex.Service(client, link.Itself).
func Itself(client connect.HTTPClient, _ string, _ ...connect.ClientOption) *Link {
	return client.(sender).link
}

type sender struct{ link *Link }

func (s sender) Do(r *http.Request) (*http.Response, error) { return s.link.send(r) }

// send makes the attempt that the request's context holds.
func (l *Link) send(r *http.Request) (*http.Response, error) {
	if isRehearsal(r) {
		return emptyReply(), nil
	}
	a := attemptOf(r.Context())
	a.dispatched.Store(true)
	if l.Transport != nil {
		return roundTrip(l.Transport, r, a.address, l.endpoints.learn)
	}
	return l.session.Load().sendHTTP(r, a.address)
}

// checkExpiry gives the reason that a node's handshake would not.
func (l *Link) checkExpiry() error {
	certificate := l.session.Load().certificate
	if time.Now().Before(certificate.NotAfter) {
		return nil
	}
	return codes.Unauthenticated.Because("profile %s expired on %s", l.Profile.Path, certificate.NotAfter.Format(time.DateOnly)).
		Try("an administrator can run: keyplex user enroll USERID --out PROFILE; for ADMIN, run keyplexd admin on a node")
}
