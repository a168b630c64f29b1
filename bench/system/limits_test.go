package system

import (
	"bufio"
	"crypto"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/keyplex/keyplex/bench/internal/rig"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/cert"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// begin opens a connection and sends a small request, all but the last so many bytes.
func (s *stage) begin(config *tls.Config, withheld int) (net.Conn, error) {
	conn, err := tls.Dial("tcp", s.Nodes[0].Address, config)
	if err != nil {
		return nil, err
	}
	s.t.Cleanup(func() { conn.NetConn().Close() })
	request := "POST " + api.MasterKeyServiceGetMasterKeysProcedure + " HTTP/1.1\r\nHost: node\r\nContent-Type: application/json\r\nContent-Length: 2\r\n\r\n{}"
	_, err = io.WriteString(conn, request[:len(request)-withheld])
	return conn, err
}

func answer(conn net.Conn) (string, error) {
	reply, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		return "", err
	}
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	return reply.Status + " " + string(body), err
}

func (s *stage) inParallel(times int, do func() error) {
	s.t.Helper()
	var group errgroup.Group
	group.SetLimit(8)
	for range times {
		group.Go(do)
	}
	s.must(group.Wait())
}

func TestLimitsOnRequests(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Options{Nodes: 1})
	s.refused(errOf(s.Admin.ImportKey(s.ctx, "HUGE", make([]byte, 2<<20), "")), codes.Invalid, "too large")
	s.refused(errOf(s.Admin.VerifyWith(s.ctx, []byte{1}, "", crypto.SHA256, keyplex.Claim{})), codes.Unsupported)
	raw := &http.Client{Transport: &http.Transport{TLSClientConfig: s.tlsOf(s.Profile())}}
	defer raw.CloseIdleConnections()
	_, err := api.NewSignatureServiceClient(raw, "https://"+s.Nodes[0].Address).VerifyDigests(s.ctx, &api.VerifyDigestsRequest{
		Signer: &api.VerifyDigestsRequest_PublicKey{PublicKey: []byte{1}}, Digests: make([][]byte, api.MaxDigests+1),
	})
	s.failed(err, "1 to 4096 digests")

	s.says(s.post(s.Profile(), api.MasterKeyServiceGetMasterKeysProcedure, "{}", "Padding", strings.Repeat("x", 24<<10)), "Too Large")

	// A user whose requests never finish arriving uses up its own share, and no other's.
	path := s.enroll("SLOW")
	slow, config := s.connect(path), s.tlsOf(path)
	var stalled net.Conn
	for range 192 {
		stalled, err = s.begin(config, 1)
		s.must(err)
	}
	s.eventually(func() error {
		if _, err := slow.MasterKeys(s.ctx); !errors.Is(err, codes.Overloaded) {
			return fmt.Errorf("a request past the limit: %w", err)
		}
		return nil
	})
	s.must(errOf(s.Admin.GenerateKey(s.ctx, "UNHINDERED", "")))

	// With a second such user the node is full.
	second := s.tlsOf(s.enroll("SLOWTOO"))
	for range 256 - 192 {
		s.must(errOf(s.begin(second, 1)))
	}
	s.eventually(func() error {
		if _, err := s.Admin.MasterKeys(s.ctx); !errors.Is(err, codes.Overloaded) {
			return fmt.Errorf("a request to a full node: %w", err)
		}
		return nil
	})

	// The node gives up on them, and on a connection that says nothing at all.
	silent, err := net.Dial("tcp", s.Nodes[0].Address)
	s.must(err)
	defer silent.Close()
	for _, conn := range []net.Conn{silent, stalled} {
		s.must(conn.SetReadDeadline(time.Now().Add(2 * time.Minute)))
		if _, err := io.Copy(io.Discard, conn); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatal("a stalled connection stays open")
		}
	}
	s.eventually(func() error { return errOf(slow.MasterKeys(s.ctx)) })
}

func TestLimitsOnConnections(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Options{Nodes: 1})

	// Strangers crowd out only each other.
	var strangers []net.Conn
	for range 1025 {
		conn, err := net.Dial("tcp", s.Nodes[0].Address)
		s.must(err)
		defer conn.Close()
		strangers = append(strangers, conn)
	}
	config := s.tlsOf(s.enroll("GREEDY"))
	config.CurvePreferences = []tls.CurveID{tls.X25519} // the cheapest, for thousands of handshakes
	ask := func() (string, error) {
		conn, err := s.begin(config, 0)
		if err != nil {
			return "", err
		}
		return answer(conn)
	}
	s.must(errOf(ask()))
	for i, want := range map[int]error{0: io.EOF, 1024: os.ErrDeadlineExceeded} {
		s.must(strangers[i].SetReadDeadline(time.Now().Add(100 * time.Millisecond)))
		if _, err := strangers[i].Read(make([]byte, 1)); !errors.Is(err, want) {
			t.Errorf("stranger %d: %v, want %v", i, err, want)
		}
	}

	s.inParallel(2047, func() error {
		got, err := ask()
		if err == nil && !strings.HasPrefix(got, "200") {
			return errors.New(got)
		}
		return err
	})
	got, err := ask()
	s.must(err)
	s.says(got, "429", "too many connections")
	s.must(errOf(s.connect(s.Profile()).Backup(s.ctx, io.Discard)))
}

func TestLimitOnRings(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Options{Nodes: 1})
	s.run(s.Admin, "RACDCERT ADDRING(FULL)")
	var serial atomic.Int64
	connect := func() error {
		n := serial.Add(1)
		name := keyplex.CertificateName{Label: names.CertLabel(fmt.Sprint("C", n))}
		if _, err := s.Admin.GenerateCertificate(s.ctx, name, keyplex.CertificateOptions{Key: cert.KeySpec{Type: cert.NISTECC, Bits: 256}}); err != nil {
			return err
		}
		return errOf(s.Admin.Connect(s.ctx, keyplex.RingName{Name: "FULL"}, keyplex.Connection{CertificateName: name, Usage: keyplex.UseCertAuth}))
	}
	s.inParallel(500, connect)
	s.refused(connect(), codes.Invalid, "at most 500")
}
