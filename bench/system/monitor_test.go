package system

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"
	"connectrpc.com/grpcreflect"

	"github.com/keyplex/keyplex/bench/internal/rig"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/codes"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
)

// fetch returns the status and the body of a reply. Headers come in pairs.
func (s *stage) fetch(c *http.Client, method, url string, headers ...string) (status int, body string) {
	s.t.Helper()
	request, err := http.NewRequestWithContext(s.ctx, method, url, nil)
	s.must(err)
	for pair := range slices.Chunk(headers, 2) {
		request.Header.Set(pair[0], pair[1])
	}
	request.Host = request.Header.Get("Host")
	reply, err := c.Do(request)
	if err != nil {
		return 0, err.Error()
	}
	defer reply.Body.Close()
	text, err := io.ReadAll(reply.Body)
	s.must(err)
	return reply.StatusCode, string(text)
}

func (s *stage) web(n *rig.Node, path string) (status int, body string) {
	return s.fetch(http.DefaultClient, http.MethodGet, "http://"+n.Web()+path)
}

// awaitWeb waits until a path of the node's web port has the status and all of the lines.
func (s *stage) awaitWeb(n *rig.Node, path string, want int, lines ...string) (body string) {
	s.t.Helper()
	s.eventually(func() error {
		var status int
		status, body = s.web(n, path)
		for _, line := range lines {
			if status != want || !regexp.MustCompile("(?m)^"+line+"$").MatchString(body) {
				return fmt.Errorf("%s of %s is not %d with %s, but %d:\n%s", path, n.Name, want, line, status, body)
			}
		}
		return nil
	})
	return body
}

func TestMonitoring(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Options{Nodes: 2, Settings: "[backup]\ndir = 'backups'\nevery = '1h'\nkeep = 1\n[log]\nformat = 'json'"})
	node := s.Nodes[0]
	admin := s.through(node)
	s.must(errOf(admin.RACF(s.ctx, "RACDCERT GENCERT SUBJECTSDN(CN('CHOSEN')) WITHLABEL('CHOSEN') NISTECC NOTAFTER(DATE(2099-01-01) TIME(00:00:00))")))
	for p, size := range map[keyplex.Protection]int{keyplex.ProtectToken: 5000, keyplex.ProtectDaemon: 6000} {
		label := names.KeyLabel("CHOSEN." + p)
		s.must(errOf(admin.GenerateKey(s.ctx, label, p)))
		s.must(errOf(admin.Put(s.ctx, "ADMIN.CHOSEN", bytes.NewReader(noise(1, size)), keyplex.WriteOptions{Key: label})))
	}
	s.refused(errOf(admin.Key(s.ctx, "CHOSEN")), codes.NotFound)
	s.post(s.Profile(), "/keyplex.v1.KeyService/CHOSEN", "{}")
	s.must(errOf(admin.ConsoleLink(s.ctx)))

	s.awaitWeb(node, "/readyz", http.StatusOK, "ready")
	metrics := s.awaitWeb(node, "/metrics", http.StatusOK,
		`keyplex_quorum 1`, `keyplex_token_up 1`, `keyplex_members 2`, `keyplex_backup_last_timestamp_seconds [1-9].*`,
		`keyplex_request_duration_seconds_count{method="GenerateKey",service="keyplex.v1.KeyService"} 2`,
		`keyplex_crypto_bytes_total{provider="token"} 5000`, `keyplex_crypto_bytes_total{provider="accelerator"} 6000`,
		`keyplex_refusals_total{code="`+string(codes.NotFound)+`"} 1`,
		`keyplex_certificate_expiry_timestamp_seconds{of="stored"} 4\.070\d+e\+09`)
	if strings.Contains(metrics, "CHOSEN") || strings.Contains(metrics, "ADMIN") {
		t.Errorf("the metrics have a name that a user chose:\n%s", metrics)
	}
	for _, page := range []string{"../../docs/monitoring.md", "../../.tools/deb/alerts.yml"} {
		for _, name := range regexp.MustCompile(`keyplex_\w+`).FindAll(s.read(page), -1) {
			if !bytes.Contains([]byte(metrics), name) {
				t.Errorf("%s names %s, which a node does not have", page, name)
			}
		}
	}
	t.Run("promtool", func(t *testing.T) {
		promtool := os.Getenv("KEYPLEX_PROMTOOL")
		if promtool == "" {
			missing(t, errors.New("KEYPLEX_PROMTOOL is not set; make test does that"))
		}
		s := &stage{t: t, ctx: t.Context()}
		s.pipe([]byte(metrics), promtool, "check", "metrics")
		s.pipe(nil, promtool, "test", "rules", "testdata/alerts_test.yml")
	})

	s.must(node.SetTokenPlugged(false))
	s.awaitWeb(node, "/readyz", http.StatusServiceUnavailable, "token lost")
	s.awaitWeb(node, "/metrics", http.StatusOK, `keyplex_token_up 0`, `keyplex_quorum 1`)
	s.Nodes[1].Kill()
	s.awaitWeb(node, "/readyz", http.StatusServiceUnavailable, "no quorum")
	s.awaitWeb(node, "/metrics", http.StatusOK, `keyplex_quorum 0`)
	s.awaitWeb(node, "/healthz", http.StatusOK, "ok")

	node.Stop()
	for line := range bytes.Lines(s.read(node.Log())) {
		var entry struct{ Level, Msg string }
		if err := json.Unmarshal(line, &entry); err != nil || entry.Msg == "" || bytes.Contains(line, s.read(filepath.Join(node.Dir, "pin"))) {
			t.Errorf("the log has the line %s", line)
		}
	}
}

func TestNodeGuardsItsMemoryAndDescribesItsAPI(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Options{Nodes: 1})
	s.store("ADMIN.DATA", keyplex.ProtectDaemon, noise(1, 100))
	proc := "/proc/" + strconv.Itoa(s.Nodes[0].PID())
	if limits := s.read(proc + "/limits"); !regexp.MustCompile(`Max core file size +0 +0 `).Match(limits) {
		t.Errorf("the node may dump core:\n%s", limits)
	}
	if status := s.read(proc + "/status"); !regexp.MustCompile(`VmLck:\s+[1-9]`).Match(status) {
		t.Errorf("the node has locked no memory:\n%s", status)
	}

	transport := &http.Transport{TLSClientConfig: s.tlsOf(s.Profile()), ForceAttemptHTTP2: true}
	defer transport.CloseIdleConnections()
	stream := grpcreflect.NewClient(&http.Client{Transport: transport}, "https://"+s.Nodes[0].Address, connect.WithGRPC()).NewStream(s.ctx)
	defer stream.Close()
	services, err := stream.ListServices()
	s.must(err)
	if !slices.Contains(services, api.KeyServiceName) || slices.Contains(services, "keyplex.peer.v1.PeerService") {
		t.Errorf("reflection lists %s", services)
	}
	for _, service := range services {
		s.must(errOf(stream.FileContainingSymbol(service)))
	}
}

func TestWebPortWithTheOperatorsCertificate(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Options{Nodes: 1})
	node := s.Nodes[0]
	s.pipe(nil, "openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=console",
		"-addext", "subjectAltName=DNS:keys.example.com", "-keyout", filepath.Join(node.Dir, "web.key"), "-out", filepath.Join(node.Dir, "web.pem"))
	settings := "web.url = 'https://keys.example.com'\nweb.cert_file = 'web.pem'\nweb.key_file = 'web.key'\n"
	s.must(os.WriteFile(node.Config(), append([]byte(settings), s.read(node.Config())...), 0o600))
	s.restart(node)

	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(s.read(filepath.Join(node.Dir, "web.pem")))
	client := &http.Client{Timeout: time.Minute, Transport: &http.Transport{
		TLSClientConfig: &tls.Config{RootCAs: roots, ServerName: "keys.example.com"}, DisableKeepAlives: true,
	}}
	if status, body := s.fetch(client, http.MethodGet, "https://"+node.Web()+"/healthz", "Host", "keys.example.com"); status != http.StatusOK {
		t.Errorf("got %d %s", status, body)
	}
	if status, _ := s.web(node, "/healthz"); status == http.StatusOK {
		t.Error("the port also answers without TLS")
	}
	if link, err := s.Admin.ConsoleLink(s.ctx); err != nil || !strings.HasPrefix(link.URL, "https://keys.example.com/signin?") {
		t.Errorf("the link is %q, %v", link.URL, err)
	}
}
