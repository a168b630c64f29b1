package racf

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestRealJobs(t *testing.T) {
	dir := os.Getenv("KEYPLEX_CORPUS")
	if dir == "" {
		t.Skip("KEYPLEX_CORPUS is not set")
	}
	for file, want := range map[string]struct {
		has, lacks string
	}{
		"rescuepack-sysprog.jcl": {"ADDUSER ALIM DFLTGRP(SYS1) NAME('Alim') OWNER(IBMUSER)\n", "PASSWORD"},
		"ZWESECUR.jcl":           {"PERMIT 'ZWE.*.**' CLASS(DATASET) ACCESS(ALTER) ID(ZWEADMIN)\n", "&"},
		"ZWEKRING.jcl":           {"RACDCERT CONNECT(ID(ZWESVUSR) LABEL('localhost') RING(ZoweKeyring) USAGE(PERSONAL) DEFAULT) ID(ZWESVUSR)\n", "certlabel"},
	} {
		job, err := os.ReadFile(filepath.Join(dir, file))
		if err != nil {
			t.Fatal(err)
		}
		if got := texts(t, string(job)); !strings.Contains(got, want.has) || strings.Contains(got, want.lacks) {
			t.Errorf("%s gives:\n%s", file, got)
		}
	}
}

// texts returns the commands of the input, one on a line.
func texts(t *testing.T, input string) string {
	t.Helper()
	statements, err := Parse([]byte(input))
	if err != nil {
		t.Fatalf("%.200q: %v", input, err)
	}
	var all strings.Builder
	for _, s := range statements {
		all.WriteString(s.Text + "\n")
	}
	return all.String()
}
