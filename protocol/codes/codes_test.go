package codes

import (
	"errors"
	"fmt"
	"os"
	"strings"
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

func TestManualHasEveryCode(t *testing.T) {
	table := "| Code | Message | Status | Meaning |\n|---|---|---|---|\n"
	for _, d := range definitions {
		table += fmt.Sprintf("| `%s` | %s | %s | %s |\n", string(d.Code), d.Message, d.Status, d.Meaning)
	}
	if manual, err := os.ReadFile("../../docs/api.md"); err != nil || !strings.Contains(string(manual), table+"\n") {
		t.Errorf("docs/api.md (%v) must have this table:\n%s", err, table)
	}
}
