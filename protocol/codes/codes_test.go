package codes

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"os"
	"testing"

	"connectrpc.com/connect"
)

func TestRefusalCrossesTheWire(t *testing.T) {
	sent := NoKeyAuthority.Because("no %s", "way").Try("ask")
	received := connect.NewError(sent.Wire().Code(), errors.New("only text"))
	received.AddDetail(sent.Wire().Details()[0])
	got, ok := From(fmt.Errorf("wrapped: %w", received))
	if !ok || *got != *sent || !errors.Is(got, NoKeyAuthority) || got.Error() != "IEC150I 913-84: no way" {
		t.Errorf("got %#v", got)
	}
}

var update = flag.Bool("update", false, "rewrite docs/codes.md")

func TestManualHasEveryCode(t *testing.T) {
	const path = "../../docs/codes.md"
	page := []byte("# Codes\n\nGenerated from `protocol/codes`. The status is that of the RPC.\n\n" +
		"| Code | Message | Status | Meaning |\n|---|---|---|---|\n")
	for _, d := range definitions {
		if d != d.Code.definition() {
			t.Errorf("%s is declared twice", string(d.Code))
		}
		page = fmt.Appendf(page, "| `%s` | %s | %s | %s |\n", string(d.Code), d.Message, d.Status, d.Meaning)
	}
	if *update {
		if err := os.WriteFile(path, page, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if manual, err := os.ReadFile(path); err != nil || !bytes.Equal(manual, page) {
		t.Errorf("docs/codes.md (%v) is out of date; run make generate", err)
	}
}
