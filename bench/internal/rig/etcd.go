package rig

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
)

// ErrNoEtcd means that no etcd program was found.
var ErrNoEtcd = errors.New("etcd is not installed; run make etcd, or set KEYPLEX_ETCD to the program")

// Etcd is a running etcd cluster.
type Etcd struct {
	Endpoints []string
	tls       *tls.Config
	processes []*process
}

// EtcdTLS has one member serve over mutual TLS, with a certificate that names
// its host and is its own authority.
type EtcdTLS struct {
	Host              netip.Addr
	CertFile, KeyFile string
	Client            *tls.Config
}

// StartEtcd starts a cluster in dir with etcd's own defaults, and waits until it serves.
func StartEtcd(ctx context.Context, dir string, members int, secure *EtcdTLS) (_ *Etcd, err error) {
	program := cmp.Or(os.Getenv("KEYPLEX_ETCD"), find("etcd"))
	if program == "" {
		return nil, ErrNoEtcd
	}
	e, host, scheme, flags := new(Etcd), RandomHost(), "http", []string(nil)
	if secure != nil {
		e.tls, host, scheme = secure.Client, secure.Host, "https"
		flags = []string{"--client-cert-auth", "--trusted-ca-file", secure.CertFile, "--cert-file", secure.CertFile, "--key-file", secure.KeyFile}
	}
	var peers []string
	for i := 0; i < members; i, host = i+1, host.Next() {
		peers = append(peers, fmt.Sprintf("etcd%d=http://%s:12380", i, host))
		e.Endpoints = append(e.Endpoints, fmt.Sprintf("%s://%s:12379", scheme, host))
	}
	defer func() {
		if err != nil {
			e.Close()
		}
	}()
	for i, peer := range peers {
		name, url, _ := strings.Cut(peer, "=")
		p, err := startProcess(filepath.Join(dir, name+".log"), program, append(flags,
			"--name", name, "--data-dir", filepath.Join(dir, name), "--initial-cluster", strings.Join(peers, ","),
			"--listen-peer-urls", url, "--initial-advertise-peer-urls", url,
			"--listen-client-urls", e.Endpoints[i], "--advertise-client-urls", e.Endpoints[i])...)
		if err != nil {
			return nil, err
		}
		e.processes = append(e.processes, p)
	}
	return e, Eventually(ctx, func() error { return e.ping(ctx) })
}

// Connect returns a new client.
func (e *Etcd) Connect() (*clientv3.Client, error) {
	return clientv3.New(clientv3.Config{Endpoints: e.Endpoints, TLS: e.tls, Logger: zap.NewNop()})
}

func (e *Etcd) ping(ctx context.Context) error {
	client, err := e.Connect()
	if err != nil {
		return err
	}
	defer client.Close()
	ctx, cancel := context.WithTimeout(ctx, 500*time.Millisecond)
	defer cancel()
	_, err = client.Get(ctx, "ping")
	return err
}

// Close kills every member.
func (e *Etcd) Close() {
	for _, p := range e.processes {
		p.end(syscall.SIGKILL)
	}
}
