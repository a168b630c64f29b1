package audit

import (
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/state"
)

func TestALongDetailIsRecordedWhole(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		detail := strings.Repeat(rapid.StringMatching(`[aé€ ]{1,9}`).Draw(t, "text"), rapid.IntRange(0, 900).Draw(t, "times"))
		view, _ := new(cluster.View).Edit(func(tx *cluster.Tx) error { // nothing here fails
			Append(tx, "node1", Event{Action: "\xff", Detail: detail})
			return nil
		})
		var joined strings.Builder
		for _, batch := range state.AuditPending.All(view) {
			for _, r := range batch.GetRecords() {
				if len(r.GetDetail()) > maxDetailBytes {
					t.Fatalf("a detail of %d bytes", len(r.GetDetail()))
				}
				joined.WriteString(strings.Trim(r.GetDetail(), ellipsis))
			}
		}
		if joined.String() != detail {
			t.Fatalf("the records say %q", joined.String())
		}
	})
}
