package doctor

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/keyplex/keyplex/clients/internal/link"
	"github.com/keyplex/keyplex/protocol/identity"
)

const (
	probeTimeout = 5 * time.Second
	// Holds and invitations expire by the clock, so this is far less than certificates allow.
	tolerableSkew = 30 * time.Second
	setClocks     = "set the clocks of this machine and the nodes, with NTP"
)

// A probe is the outcome of one request to one address.
type probe struct {
	address string
	err     error
	// skew is how far the node's clock is ahead.
	skew time.Duration
}

func probeAll(ctx context.Context, file *link.File, addresses []string) []probe {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	transport := &http.Transport{TLSClientConfig: file.TLS(), DisableKeepAlives: true}
	probes := make([]probe, len(addresses))
	var wg sync.WaitGroup
	for i, address := range addresses {
		wg.Go(func() {
			probes[i].address = address
			probes[i].skew, probes[i].err = readClock(ctx, transport, address)
		})
	}
	wg.Wait()
	return probes
}

// readClock asks for nothing, which a node answers at once, quorum or not.
func readClock(ctx context.Context, transport *http.Transport, address string) (skew time.Duration, err error) {
	request := &http.Request{Method: http.MethodHead, URL: &url.URL{Scheme: "https", Host: address, Path: "/"}, Header: http.Header{}}
	reply, err := transport.RoundTrip(request.WithContext(ctx))
	if err != nil {
		return 0, err
	}
	defer reply.Body.Close()
	theirs, err := http.ParseTime(reply.Header.Get("Date"))
	return time.Until(theirs).Round(time.Second), err
}

func (r *Result) checkProbe(file *link.File, p probe) {
	correct := "correct the endpoints in " + file.Path
	dated, isInvalid := errors.AsType[x509.CertificateInvalidError](p.err)
	unverified, isUnverified := errors.AsType[*tls.CertificateVerificationError](p.err)
	_, isNotTLS := errors.AsType[tls.RecordHeaderError](p.err)
	_, isUnknownName := errors.AsType[*net.DNSError](p.err)
	switch {
	case p.err == nil && p.skew > tolerableSkew:
		r.add(Failed, p.address, setClocks, "its clock is %v ahead of this machine's", p.skew)
	case p.err == nil && p.skew < -tolerableSkew:
		r.add(Failed, p.address, setClocks, "its clock is %v behind this machine's", -p.skew)
	case p.err == nil:
		r.add(OK, p.address, "", "it answers, and the clocks agree")
	case isInvalid && dated.Reason == x509.Expired:
		r.add(Failed, p.address, setClocks, "its certificate is valid from %s to %s, and this machine's clock says %s",
			day(dated.Cert.NotBefore), day(dated.Cert.NotAfter), day(time.Now()))
	case isUnverified && isNode(unverified.UnverifiedCertificates[0]):
		chain := unverified.UnverifiedCertificates
		theirs := identity.FingerprintOf(chain[len(chain)-1].Raw)
		r.add(Failed, p.address, "use that cluster's profile, or "+correct, "it is a node of another cluster, %x", theirs[:8])
	case isUnverified, isNotTLS:
		r.add(Failed, p.address, correct, "what answers is not the API of a Keyplex node")
	case isUnknownName:
		r.add(Failed, p.address, correct, "its name cannot be found: %v", p.err)
	case strings.Contains(p.err.Error(), "tls: expired certificate"):
		r.add(Failed, p.address, "if the certificate is valid, "+setClocks, "by its clock, your certificate has expired or is not valid yet")
	case strings.Contains(p.err.Error(), "remote error: tls:"):
		r.add(Failed, p.address, "have an administrator enroll you again", "it refuses your certificate: %v", p.err)
	default:
		r.add(Failed, p.address, "start keyplexd there and open its port; if the node has moved or left, run: keyplex profile refresh", "it does not answer: %v", p.err)
	}
}

func isNode(c *x509.Certificate) bool {
	_, ok := identity.NodeOf(c)
	return ok
}
