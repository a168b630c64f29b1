package smf

import (
	"encoding/hex"
	"reflect"
	"testing"
	"time"

	"github.com/keyplex/keyplex/protocol/vboot"
)

func sampleBoot(t testing.TB) (*Boot, Record) {
	y2k := time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)
	b := &Boot{
		Header: Header{Type: SystemStatus, Time: y2k, System: "SYS1", HasSubtype: true, Subtype: 42}, Mode: vboot.Audit, FailureCount: 3, Untracked: 2,
		Failures:     []BootFailure{{DataSet: "A", Volume: "V", Reason: 7, InDataSet: 3, Failed: y2k, Signed: y2k, KeyID: [20]byte{9}}},
		Certificates: []BootCertificate{{Name: "Good", Uses: 5, NotAfter: y2k}},
		Discarded:    []BootCertificate{{Name: "Bad", Discard: vboot.Expired, NotBefore: y2k}},
	}
	records, err := b.Records()
	if err != nil {
		t.Fatal(err)
	}
	return b, records[0]
}

func TestBootHasIBMsOffsets(t *testing.T) {
	b, r := sampleBoot(t)
	const data, audit, good, bad, y2k = 56, 112, 252, 392, "00b361183f480000"
	for at, want := range map[int]string{
		5: "5a", 22: "002a", data: "0040000000000000" + "0000000300000002" + "00000070008c0001" + "000000fc008c0001" + "0000018800880001",
		audit + 58: "000780", audit + 64: "0000000100000003" + y2k, audit + 112: "09", audit + 132: y2k,
		good + 116: "00000005", good + 128: y2k, bad + 116: y2k, bad + 132: "00000002",
	} {
		if got := hex.EncodeToString(r[at:][:len(want)/2]); got != want {
			t.Errorf("at %d is %s, want %s", at, got, want)
		}
	}
	if read, err := ParseBoot(r); err != nil || !reflect.DeepEqual(read, b) {
		t.Errorf("got %+v, %v", read, err)
	}
}

func FuzzParseBoot(f *testing.F) {
	_, r := sampleBoot(f)
	f.Add([]byte(r))
	f.Fuzz(func(t *testing.T, r []byte) {
		if b, _ := ParseBoot(r); b != nil && len(b.Failures)*failureSize > len(r) {
			t.Error("there are more failures than the record can hold")
		}
	})
}
