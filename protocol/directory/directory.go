// Package directory is what nodes and agents agree on in order to find each
// other in etcd. Each node keeps one key there, under a lease:
//
//	/keyplex/v1/<cluster's fingerprint in hex>/nodes/<name> = host:port
//
// An address found there is only a hint: TLS decides who answers.
package directory

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"path/filepath"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/identity"
	"github.com/keyplex/keyplex/protocol/textfile"
)

// Prefix returns the start of the keys of a cluster's nodes.
func Prefix(cluster identity.Fingerprint) string {
	return fmt.Sprintf("/keyplex/v1/%x/nodes/", cluster[:])
}

// Settings is the etcd table of a profile or of a node's configuration.
type Settings struct {
	Endpoints    []string `toml:"endpoints"`
	CAFile       string   `toml:"ca_file,omitempty"`
	CertFile     string   `toml:"cert_file,omitempty"`
	KeyFile      string   `toml:"key_file,omitempty"`
	User         string   `toml:"user,omitempty"`
	PasswordFile string   `toml:"password_file,omitempty"`
}

// Anchor makes the relative paths of the settings start at dir.
func (s *Settings) Anchor(dir string) {
	for _, path := range []*string{&s.CAFile, &s.CertFile, &s.KeyFile, &s.PasswordFile} {
		if *path != "" && !filepath.IsAbs(*path) {
			*path = filepath.Join(dir, *path)
		}
	}
}

// Credentials returns what the files of the settings hold. The TLS settings are
// nil if they name no certificate.
func (s *Settings) Credentials(readFile func(path string) ([]byte, error)) (config *tls.Config, password string, err error) {
	if len(s.Endpoints) == 0 {
		return nil, "", codes.Invalid.Because("the etcd table has no endpoints")
	}
	if (s.User == "") != (s.PasswordFile == "") || (s.CertFile == "") != (s.KeyFile == "") {
		return nil, "", codes.Invalid.Because("in the etcd table, user goes with password_file, and cert_file with key_file")
	}
	files := map[string][]byte{}
	for _, path := range []string{s.CAFile, s.CertFile, s.KeyFile, s.PasswordFile} {
		if path == "" {
			continue
		}
		text, err := readFile(path)
		if err != nil {
			return nil, "", codes.Invalid.Because("a file of the etcd table cannot be read: %v", err)
		}
		files[path] = textfile.Normalize(text)
	}
	password = string(bytes.TrimRight(files[s.PasswordFile], "\n"))
	if s.CAFile == "" && s.CertFile == "" {
		return nil, password, nil
	}

	config = &tls.Config{MinVersion: tls.VersionTLS12}
	if s.CAFile != "" {
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(files[s.CAFile]) {
			return nil, "", codes.Invalid.Because("etcd's ca_file %s holds no certificate in PEM", s.CAFile)
		}
	}
	if s.CertFile != "" {
		pair, err := tls.X509KeyPair(files[s.CertFile], files[s.KeyFile])
		if err != nil {
			return nil, "", codes.Invalid.Because("etcd's cert_file and key_file: %v", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, password, nil
}
