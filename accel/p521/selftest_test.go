package p521

import (
	"errors"
	"strings"
	"testing"

	"github.com/keyplex/keyplex/accel/internal/cpupath"
)

func TestRFC6979(t *testing.T) {
	second := rfc6979Sample
	second.message = "test"
	second.signature = "013e99020abf5cee7525d16b69b229652ab6bdf2affcaef38773b4b7d08725f10c" +
		"db93482fdcc54edcee91eca4166b2a7c6265ef0ce2bd7051b7cef945babd47ee6d" +
		"01fbd0013c674aa79cb39849527916ce301c66ea7ce8b80682786ad60f98f7e78a" +
		"19ca69eff5c57400e3b3a0ad66ce0978214d13baf4e9ac60752f7b155e2de4dce3"
	eachPath(t, func(t *testing.T, p path) {
		if err := errors.Join(rfc6979Sample.check(p), second.check(p)); err != nil {
			t.Error(err)
		}
	})
}

func TestSelfTestReportsFailure(t *testing.T) {
	wrongKey, wrongSignature := rfc6979Sample, rfc6979Sample
	wrongKey.scalar = strings.Replace(wrongKey.scalar, "fa", "fb", 1)
	wrongSignature.message = "simple"
	eachPath(t, func(t *testing.T, p path) {
		for name, answer := range map[string]knownAnswer{"key": wrongKey, "sign": wrongSignature} {
			want := `self test "` + name + `" failed on the ` + p.String() + " path"
			if err := answer.check(p); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %s", err, want)
			}
		}

		item := mustSign(t, p, hedged, Signing{Key: mustPrivateKey(t, p, arbitrary(1)), Digest: digestOf(1)})[0]
		if p.expectVerdict(item, 1, errMismatch) == nil {
			t.Error("an acceptance passed for a refusal")
		}
		if item.Digest = digestOf(2); p.expectVerdict(item, 1, nil) == nil {
			t.Error("a refusal passed for an acceptance")
		}
	})
}

func TestFailedSelfTestStopsService(t *testing.T) {
	defer func(original func() error) { selfTest = original }(selfTest)
	broken := errors.New("broken")
	selfTest = func() error { return broken }

	_, privateErr := NewPrivateKey(encode(arbitrary(1)))
	_, publicErr := NewPublicKey(encodePoint(params.Gx, params.Gy))
	if !errors.Is(privateErr, broken) || !errors.Is(publicErr, broken) {
		t.Errorf("got %v and %v, want %v", privateErr, publicErr, broken)
	}
}

func TestBestPath(t *testing.T) {
	const all = cpupath.ADX | cpupath.AVX512 | cpupath.IFMA
	for off, want := range map[cpupath.Features]path{0: ifma, cpupath.IFMA: adx, cpupath.AVX512: adx, cpupath.ADX: portable} {
		if got := bestPath(all &^ off); got != want {
			t.Errorf("without features %b the path is %s, want %s", off, got, want)
		}
	}
}
