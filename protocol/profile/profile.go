// Package profile is the file that lets one user on one LPAR reach a cluster.
// It is TOML, and holds the user's private key.
package profile

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"

	"github.com/pelletier/go-toml/v2"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/directory"
	"github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/textfile"
)

const version = 1

// Profile is the content of the file. Relative paths in it start at its folder.
type Profile struct {
	Version   int          `toml:"version"`
	Endpoints []string     `toml:"endpoints" comment:"The nodes, as host:port. One that answers is enough."`
	Volumes   string       `toml:"volumes"   comment:"The folder that holds a folder for each volume."`
	Volume    names.Volume `toml:"volume"    comment:"The volume on which data sets are written."`
	SMF       string       `toml:"smf,omitempty" comment:"The folder of the LPARs' SMF records, if not smf-records among the volumes."`

	Authority   string     `toml:"authority,multiline"   comment:"The cluster's certificate authority."`
	Certificate string     `toml:"certificate,multiline" comment:"Names the user and the LPAR. It is renewed in place."`
	Key         PrivateKey `toml:"key,multiline"         comment:"Whoever has this key is the user. Keep the file private."`

	Etcd *directory.Settings `toml:"etcd,omitempty"`
}

// PrivateKey is a key in PEM that prints as nothing.
type PrivateKey string

func (PrivateKey) String() string { return "[secret]" }

// GoString keeps the key from the %#v verb.
func (k PrivateKey) GoString() string { return k.String() }

// New returns a profile with a fresh key, and the public half in DER for the
// cluster to certify.
func New() (p *Profile, publicKey []byte, err error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, nil, err
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, nil, err
	}
	publicKey, err = x509.MarshalPKIXPublicKey(key.Public())
	return &Profile{Version: version, Volumes: "volumes", Volume: "VOL001", Key: PrivateKey(armor("PRIVATE KEY", private))}, publicKey, err
}

// Accept takes in what the cluster issued for the profile's key.
func (p *Profile) Accept(c *keyplexv1.Credential) {
	p.Endpoints = c.GetEndpoints()
	p.Authority = armor("CERTIFICATE", c.GetAuthority())
	p.Certificate = armor("CERTIFICATE", c.GetCertificate())
}

// Bytes returns the file.
func (p *Profile) Bytes() ([]byte, error) { return toml.Marshal(p) }

// Parse reads a profile and checks all but its certificates.
func Parse(text []byte) (*Profile, error) {
	var p Profile
	err := textfile.DecodeTOML(text, &p)
	switch {
	case p.Version > version:
		return nil, codes.Invalid.Because("it is of version %d, and this Keyplex reads version %d", p.Version, version)
	case err != nil:
		return nil, err
	case p.Version < 1:
		return nil, codes.Invalid.Because("it has no version, so it is not a profile")
	case p.Volumes == "":
		return nil, codes.Invalid.Because("it has no setting \"volumes\"")
	}
	for _, endpoint := range p.Endpoints {
		if _, _, err := net.SplitHostPort(endpoint); err != nil {
			return nil, codes.Invalid.Because("endpoint %q is not host:port", endpoint)
		}
	}
	p.Volume, err = names.ParseVolume(string(p.Volume))
	return &p, err
}

// Certificates returns the cluster's authority and the user's own certificate.
func (p *Profile) Certificates() (authority *x509.Certificate, own *tls.Certificate, err error) {
	block, _ := pem.Decode([]byte(p.Authority))
	if block == nil {
		return nil, nil, codes.Invalid.Because("its authority is not a certificate in PEM")
	}
	if authority, err = x509.ParseCertificate(block.Bytes); err != nil {
		return nil, nil, codes.Invalid.Because("its authority is damaged: %v", err)
	}
	pair, err := tls.X509KeyPair([]byte(p.Certificate), []byte(p.Key))
	if err != nil {
		return nil, nil, codes.Invalid.Because("its certificate or key is damaged: %v", err)
	}
	return authority, &pair, nil
}

// Rewrite returns the file for p, which was parsed from text and now has
// another certificate. Where it can, it keeps the comments and order of text.
func (p *Profile) Rewrite(text []byte) ([]byte, error) {
	old, err := Parse(text)
	if text = textfile.Normalize(text); err != nil || old.Certificate == "" || !bytes.Contains(text, []byte(old.Certificate)) {
		return p.Bytes()
	}
	return bytes.Replace(text, []byte(old.Certificate), []byte(p.Certificate), 1), nil
}

func armor(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}
