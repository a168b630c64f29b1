// Package config reads a node's configuration file.
package config

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"time"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/directory"
	"github.com/keyplex/keyplex/protocol/keyplexv1"
	"github.com/keyplex/keyplex/protocol/names"
	"github.com/keyplex/keyplex/protocol/textfile"
)

// Version is the version of the file's format.
const Version = 1

// Config is one node's settings; docs/operations.md explains each.
type Config struct {
	Version   int        `toml:"version"`
	Name      names.Node `toml:"name"`
	Listen    string     `toml:"listen"`
	Advertise string     `toml:"advertise,omitempty"`
	Peers     []string   `toml:"peers,omitempty"`
	Dir       string     `toml:"dir"`
	PIDFile   string     `toml:"pid_file,omitempty"`
	Provider  Provider   `toml:"provider,omitempty"`

	Token        Token               `toml:"token"`
	Certificates Certificates        `toml:"certificates,omitempty"`
	Audit        Audit               `toml:"audit,omitempty"`
	Backup       *Backup             `toml:"backup,omitempty"`
	Etcd         *directory.Settings `toml:"etcd,omitempty"`
}

// Certificates says how long the certificates that this node issues are valid.
type Certificates struct {
	UserLifetime Duration `toml:"user_lifetime,omitempty"`
	NodeLifetime Duration `toml:"node_lifetime,omitempty"`
}

// Provider is where public-key operations run if both places could take them.
type Provider string

// Place returns the provider as the API names it, or the unspecified one for any other word.
func (p Provider) Place() keyplexv1.Provider {
	return keyplexv1.Provider(keyplexv1.Provider_value["PROVIDER_"+names.Fold(string(p))])
}

// Audit bounds the audit trail.
type Audit struct {
	Retain Size `toml:"retain,omitempty"`
}

// Backup is a schedule of backups.
type Backup struct {
	Dir   string   `toml:"dir"`
	Every Duration `toml:"every"`
	Keep  int      `toml:"keep"`
}

// Load reads and checks a file, fills in the defaults, and makes its relative
// paths start at the file's folder.
func Load(path string) (*Config, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, codes.Invalid.Because("the configuration cannot be read: %v", err).Try("name it with --config FILE")
	}
	var c Config
	if err = textfile.DecodeTOML(text, &c); err == nil || c.Version > Version {
		err = c.complete()
	}
	if err != nil {
		return nil, codes.Invalid.Because("%s: %v", path, err).Try("see Configuration in docs/operations.md")
	}
	dir, err := filepath.Abs(filepath.Dir(path))
	c.anchor(dir)
	return &c, err
}

func (c *Config) complete() (err error) {
	const day = 24 * time.Hour
	c.Advertise = cmp.Or(c.Advertise, c.Listen)
	c.Certificates.UserLifetime.Duration = cmp.Or(c.Certificates.UserLifetime.Duration, 365*day)
	c.Certificates.NodeLifetime.Duration = cmp.Or(c.Certificates.NodeLifetime.Duration, 90*day)
	c.Audit.Retain = cmp.Or(c.Audit.Retain, 64<<20)

	switch {
	case c.Version != Version:
		return fmt.Errorf("this keyplexd reads files that have version = %d", Version)
	case c.Name == "" || c.Listen == "" || c.Dir == "":
		return fmt.Errorf("name, listen and dir must all be set")
	case c.Provider != "" && c.Provider.Place() == keyplexv1.Provider_PROVIDER_UNSPECIFIED:
		return fmt.Errorf("provider must be \"token\" or \"accelerator\"")
	case c.Audit.Retain < 16<<10:
		return fmt.Errorf("the audit trail must retain at least 16 KiB")
	case c.Backup != nil && (c.Backup.Dir == "" || c.Backup.Every.Duration == 0 || c.Backup.Keep < 1):
		return fmt.Errorf("the backup table needs dir, every, and a keep of at least 1")
	}
	if c.Name, err = names.ParseNode(string(c.Name)); err != nil {
		return err
	}
	if _, _, err := net.SplitHostPort(c.Listen); err != nil {
		return fmt.Errorf("listen = %q is not host:port", c.Listen)
	}
	if err := CheckAddress(c.Advertise); err != nil {
		return fmt.Errorf("%w: set advertise to where the others reach this node", err)
	}
	for _, peer := range c.Peers {
		if err := CheckAddress(peer); err != nil {
			return fmt.Errorf("in peers, %w", err)
		}
	}
	return c.Token.check()
}

// CheckAddress refuses what another machine could not dial.
func CheckAddress(address string) error {
	host, port, err := net.SplitHostPort(address)
	number, _ := strconv.ParseUint(port, 10, 16)
	ip, _ := netip.ParseAddr(host)
	if err != nil || host == "" || number == 0 || ip.IsUnspecified() || !ip.IsValid() && !hostName.MatchString(host) {
		return codes.Invalid.Because("%.80q is not a host:port that can be dialed", address)
	}
	return nil
}

var hostName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,252}$`)

func (c *Config) anchor(dir string) {
	paths := []*string{&c.Dir, &c.PIDFile, &c.Token.PINFile, &c.Token.SoftHSM}
	if c.Backup != nil {
		paths = append(paths, &c.Backup.Dir)
	}
	for _, path := range paths {
		if *path != "" && !filepath.IsAbs(*path) {
			*path = filepath.Join(dir, *path)
		}
	}
	if c.Etcd != nil {
		c.Etcd.Anchor(dir)
	}
}

// RaftDir returns the folder of the node's log and snapshots.
func (c *Config) RaftDir() string { return filepath.Join(c.Dir, "raft") }
