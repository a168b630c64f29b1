package keyplex_test

import (
	"bufio"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/keyplex/keyplex/clients/keyplex"
)

// The examples run against a real daemon. The SDK's other tests, which need to
// break one, are in bench/system.
var client *keyplex.Client

func TestMain(m *testing.M) {
	if err := withDaemon(m); err != nil {
		log.Fatal(err)
	}
}

func withDaemon(m *testing.M) error {
	dir, err := os.MkdirTemp("", "keyplex-examples-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if out, err := exec.Command("go", "build", "-o", dir, "github.com/keyplex/keyplex/daemon/cmd/keyplexd").CombinedOutput(); err != nil {
		return fmt.Errorf("%w: %s", err, out)
	}
	daemon := exec.Command(filepath.Join(dir, "keyplexd"), "dev", "--dir", dir, "--port", "0")
	daemon.Stderr = os.Stderr
	out, err := daemon.StdoutPipe()
	if err != nil {
		return err
	}
	if err := daemon.Start(); err != nil {
		return err
	}
	if _, err := bufio.NewReader(out).ReadString('\n'); err != nil {
		return fmt.Errorf("keyplexd dev: %w", daemon.Wait())
	}
	os.Setenv(keyplex.ProfileVariable, filepath.Join(dir, "admin.toml"))
	if client, err = keyplex.Open(keyplex.Config{}); err == nil {
		m.Run()
	}
	return errors.Join(err, daemon.Process.Signal(os.Interrupt), daemon.Wait())
}
