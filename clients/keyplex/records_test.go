package keyplex_test

import (
	"testing"

	"github.com/keyplex/keyplex/clients/keyplex"
	"github.com/keyplex/keyplex/protocol/layout"
)

func TestRecordsAllocateNothing(t *testing.T) {
	const name, records = "ADMIN.MANY", 20_000
	if _, err := client.GenerateKey(t.Context(), name, keyplex.ProtectAgent); err != nil {
		t.Fatal(err)
	}
	for _, format := range []layout.Format{layout.FixedBlocked, layout.SpannedBlocked} {
		w, err := client.Create(t.Context(), name, keyplex.WriteOptions{Key: name, Layout: layout.Layout{Format: format, RecordLength: 80}})
		if err != nil {
			t.Fatal(err)
		}
		card := make([]byte, w.DataSet.MaxData())
		writing := testing.AllocsPerRun(records, func() { _ = w.WriteRecord(card) }) // Commit reports a failure
		if _, err := w.Commit(); err != nil {
			t.Fatal(err)
		}
		r, err := client.Read(t.Context(), name)
		if err != nil {
			t.Fatal(err)
		}
		reading := testing.AllocsPerRun(records, func() { _, err = r.ReadRecord() })
		if r.Close(); writing != 0 || reading != 0 || err != nil {
			t.Errorf("%s: a record takes %v allocations to write and %v to read: %v", format, writing, reading, err)
		}
	}
}
