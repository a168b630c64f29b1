package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const sound = "version = 1\nname = \"Node1\"\nlisten = \"10.0.0.1:7443\"\ndir = \"state\"\n[token]\nmodule = \"/p11.so\"\nserial = \"1\"\npin_file = \"pin\"\n"

func load(t *testing.T, text string) (*Config, error) {
	path := filepath.Join(t.TempDir(), "keyplexd.toml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return Load(path)
}

func TestDefaults(t *testing.T) {
	c, err := load(t, sound)
	if err != nil || c.Name != "node1" || c.Advertise != c.Listen || !filepath.IsAbs(c.Token.PINFile) || c.Certificates.NodeLifetime.Duration == 0 {
		t.Errorf("got %+v, %v", c, err)
	}
}

func TestMistakes(t *testing.T) {
	for _, c := range []struct{ from, to, says string }{
		{"version = 1", "version = 2\nnovelty = 1", "version = 1"},
		{"10.0.0.1", "0.0.0.0", "set advertise"},
		{":7443", "", "not host:port"},
		{"serial", "slot", `line 7: there is no setting "token.slot"`},
		{"serial = \"1\"", "", "needs label"},
		{"[token]", "[backup]\ndir = \"b\"\nevery = \"1 day\"\n[token]", "not a span of time"},
		{"[token]", "[backup]\ndir = \"b\"\nevery = \"1h\"\n[token]", "keep of at least 1"},
	} {
		if _, err := load(t, strings.Replace(sound, c.from, c.to, 1)); err == nil || !strings.Contains(err.Error(), c.says) {
			t.Errorf("with %q: got %v, want %q", c.to, err, c.says)
		}
	}
}
