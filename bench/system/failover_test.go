package system

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/keyplex/keyplex/bench/internal/faults"
	"github.com/keyplex/keyplex/bench/internal/measure"
	"github.com/keyplex/keyplex/bench/internal/rig"
	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/identity"
	api "github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/profile"
)

func TestFailoverInsideADataSet(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Options{Nodes: 3})
	const half = 3 << 20
	content := noise(1, 2*half)
	s.must(errOf(s.Admin.GenerateKey(s.ctx, "K", keyplex.ProtectDaemon)))

	leader, followers := s.roles()
	w, err := s.through(leader, followers[0]).Create(s.ctx, "ADMIN.DATA", keyplex.WriteOptions{Key: "K"})
	s.must(err)
	defer w.Abort()
	s.must(errOf(w.Write(content[:half])))
	leader.Kill()
	s.must(errOf(w.Write(content[half:])))
	s.refused(errOf(s.through(followers...).Create(s.ctx, "ADMIN.DATA", keyplex.WriteOptions{OpenOptions: noWait})), codes.Held)
	s.must(errOf(w.Commit()))
	s.restart(leader)

	leader, followers = s.roles()
	r, err := s.through(leader, followers[0]).Read(s.ctx, "ADMIN.DATA")
	s.must(err)
	defer r.Close()
	got := make([]byte, len(content))
	s.must(errOf(io.ReadFull(r, got[:half])))
	leader.Pause()
	s.must(errOf(io.ReadFull(r, got[half:])))
	if !bytes.Equal(got, content) {
		t.Error("the data set came back changed")
	}
}

func TestRetriedWriteHappensOnce(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Options{Nodes: 2, Proxied: true})
	client, witness := s.through(s.Nodes...), s.through(s.Nodes[1])
	s.must(errOf(client.Status(s.ctx))) // so that the request needs no handshake
	s.Network.MuteToClients(s.Nodes[0])

	var made keyplex.Key
	done := make(chan error)
	go func() {
		var err error
		made, err = client.GenerateKey(s.ctx, "ONCE", "")
		done <- err
	}()
	var first keyplex.Key
	s.eventually(func() (err error) {
		first, err = witness.Key(s.ctx, "ONCE")
		return err
	})
	s.must(<-done)
	if !bytes.Equal(made.CheckValue, first.CheckValue) {
		t.Errorf("the caller got key %s, and the first attempt made %s", made.CheckValue, first.CheckValue)
	}
}

// tlsOf returns the TLS settings of a profile, for calls that bypass the SDK.
func (s *stage) tlsOf(path string) *tls.Config {
	p, err := profile.Parse(s.read(path))
	s.must(err)
	authority, own, err := p.Certificates()
	s.must(err)
	return identity.ClientTLS(authority, func() *tls.Certificate { return own })
}

// post makes a call in JSON, as curl would.
func (s *stage) post(profile, procedure, body string, headers ...string) string {
	request, err := http.NewRequestWithContext(s.ctx, http.MethodPost, "https://"+s.Nodes[0].Address+procedure, strings.NewReader(body))
	s.must(err)
	request.Header.Set("Content-Type", "application/json")
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	reply, err := (&http.Transport{TLSClientConfig: s.tlsOf(profile), DisableKeepAlives: true}).RoundTrip(request)
	s.must(err)
	defer reply.Body.Close()
	text, err := io.ReadAll(reply.Body)
	s.must(err)
	return string(text)
}

func TestMistypedJSONIsRefused(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Options{Nodes: 1})
	for body, want := range map[string]string{
		`{"label": "K", "protection": "token"}`:           "invalid value for enum field protection",
		`{"label": "K", "protecton": "PROTECTION_TOKEN"}`: `unknown field \"protecton\"`,
		`{"label": token}`:                                "(line 1:11)",
	} {
		for _, kind := range []string{"application/json", "application/json; charset=utf-8"} {
			reply := s.post(s.Profile(), api.KeyServiceGenerateKeyProcedure, body, "Content-Type", kind)
			if !strings.Contains(reply, want) || strings.Contains(reply, "token") {
				t.Errorf("%s gives %s", body, reply)
			}
		}
	}
	s.refused(errOf(s.Admin.Key(s.ctx, "K")), codes.NotFound)
}

func TestAttemptThatComesLateDoesNothing(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Options{Nodes: 1})
	remove := func(headers ...string) string {
		return s.post(s.Profile(), api.KeyServiceDeleteKeyProcedure, `{"label": "K"}`, append(headers, api.RequestIDHeader, "one")...)
	}
	refusal := remove(api.RepeatedHeader, "1")
	s.must(errOf(s.Admin.GenerateKey(s.ctx, "K", "")))
	if late := remove(); late != refusal || !strings.Contains(late, "not_found") {
		t.Errorf("the retry got %s and the first attempt %s", refusal, late)
	}
	s.must(errOf(s.Admin.Key(s.ctx, "K")))
}

func TestRevocationOutlivesTheLeader(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Options{Nodes: 3, Proxied: true})
	s.store("ADMIN.DATA", keyplex.ProtectAgent, []byte("data"))
	bob := s.enroll("BOB")
	for _, class := range []names.Class{names.ClassDataSet, names.ClassKeys} {
		s.must(errOf(s.Admin.Grant(s.ctx, "BOB", class, "ADMIN.DATA", keyplex.LevelRead)))
	}
	leader, followers := s.roles()
	viaLaggard := s.connect(bob, followers[0])
	s.expect(viaLaggard, "ADMIN.DATA", []byte("data"))

	// The laggard never hears of the revocation from the leader that made it.
	s.Network.Mute(leader, followers[0])
	s.must(errOf(s.through(leader).Withdraw(s.ctx, "BOB", names.ClassKeys, "ADMIN.DATA")))
	leader.Kill()
	s.eventually(func() error {
		_, err := viaLaggard.Get(s.ctx, "ADMIN.DATA", io.Discard)
		switch {
		case err == nil:
			t.Fatal("the key was released after its revocation")
		case errors.Is(err, codes.NoKeyAuthority):
			return nil
		}
		return err
	})
}

func TestRevocationEndsConnections(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Options{Nodes: 1})
	conn, err := tls.Dial("tcp", s.Nodes[0].Address, s.tlsOf(s.enroll("BOB")))
	s.must(err)
	defer conn.Close()
	s.must(errOf(fmt.Fprint(conn, "GET / HTTP/1.1\r\nHost: node\r\n\r\n")))
	s.must(errOf(conn.Read(make([]byte, 1))))
	s.must(errOf(s.Admin.RevokeUser(s.ctx, "BOB")))

	// The server's own limit on idleness is far longer than this.
	s.must(conn.SetDeadline(time.Now().Add(time.Minute)))
	if _, err := io.Copy(io.Discard, conn); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("the connection is still open")
	}
}

func TestFaults(t *testing.T) {
	t.Parallel()
	o := faults.Options{Programs: programs, Dir: t.TempDir(), Nodes: 3, Faults: faults.Kinds(), Seed: 1, Log: t.Output()}
	if err := faults.Run(t.Context(), o, measure.NewReport("faults")); err != nil {
		t.Fatal(err)
	}
}

func TestCheckerCatchesAStaleRead(t *testing.T) {
	t.Parallel()
	o := faults.Options{Programs: programs, Dir: t.TempDir(), Nodes: 3, Faults: 1, Seed: 2, Log: t.Output(), PlantStaleRead: true}
	if err := faults.Run(t.Context(), o, measure.NewReport("faults")); !errors.Is(err, faults.ErrNotLinearizable) {
		t.Fatalf("got %v, want %v", err, faults.ErrNotLinearizable)
	}
}
