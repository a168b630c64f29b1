package shamir

import (
	"encoding/hex"
	"errors"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/keyfile"
)

func TestEnoughSharesGiveTheKeyAndFewerDoNot(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		count := rapid.IntRange(2, keyfile.MaxShares).Draw(t, "count")
		needed := rapid.IntRange(2, count).Draw(t, "needed")
		dealt, err := Deal(needed, count)
		if err != nil {
			t.Fatal(err)
		}
		shares := rapid.Permutation(dealt).Draw(t, "order")
		key, err := Combine(shares[:rapid.IntRange(needed, count).Draw(t, "given")])
		if err != nil || keyfile.PatternOf(key.Reveal()) != dealt[0].Key {
			t.Fatalf("enough shares gave no key, or another: %v", err)
		}
		if _, err := Combine(shares[:needed-1]); !errors.Is(err, codes.NotReady) {
			t.Fatalf("too few shares gave %v", err)
		}
		// Nor is it only the count that stops them.
		if _, err := interpolate(shares[:needed-1]); !errors.Is(err, codes.Damaged) {
			t.Fatalf("the polynomial through too few shares gave %v", err)
		}
	})
}

func TestWrongSharesAreRefused(t *testing.T) {
	ours, _ := Deal(2, 3)
	theirs, _ := Deal(2, 3)
	altered, unreduced := ours[2], ours[2]
	altered.Value = theirs[2].Value
	unreduced.Value = slices.Repeat([]byte{0xff}, keyfile.KeySize)
	for name, c := range map[string]struct {
		shares []keyfile.Share
		want   codes.Code
	}{
		"none":              {nil, codes.Invalid},
		"of two keys":       {[]keyfile.Share{ours[0], theirs[1]}, codes.Invalid},
		"one twice":         {[]keyfile.Share{ours[0], ours[0]}, codes.Exists},
		"an altered one":    {[]keyfile.Share{ours[0], altered}, codes.Damaged},
		"an altered spare":  {[]keyfile.Share{ours[0], ours[1], altered}, codes.Damaged},
		"outside the field": {[]keyfile.Share{ours[0], unreduced}, codes.Damaged},
	} {
		if _, err := Combine(c.shares); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %s", name, err, string(c.want))
		}
	}
}

// These were worked out apart from this package, with integers modulo the group's
// order. Shares of version 1 must give this key for ever.
func TestKnownAnswer(t *testing.T) {
	var shares []keyfile.Share
	for _, file := range []string{
		`Keyplex master key share, version 1
key:     0838c499 e865ff0f
number:  5 of 5
needed:  3
share:   25b1706c 422cdb41 9688a8ff cc4669a4 367ab8e7 e68b3d35 81826d55 d593d60f
pattern: 07ef7f10 2718d6ea
`,
		`Keyplex master key share, version 1
key:     0838c499 e865ff0f
number:  2 of 5
needed:  3
share:   442743c8 c75819fa 9d7e1441 6c702731 52a62a6f fec44a87 525214af 485abb06
pattern: 4363f662 f9a96b64
`,
		`Keyplex master key share, version 1
key:     0838c499 e865ff0f
number:  4 of 5
needed:  3
share:   c03d1244 6bd186b3 87b2e759 78a37cf4 e850cf64 d66802db 11528396 cd587701
pattern: 85350251 8b27a12b
`,
	} {
		share, err := keyfile.ParseShare([]byte(file))
		if err != nil {
			t.Fatal(err)
		}
		shares = append(shares, share)
	}
	key, err := Combine(shares)
	if err != nil {
		t.Fatal(err)
	}
	const want = "17e8890143090ee072a99af42a089fa2a46e0b5ce63d602007a9d8b4e3757919"
	if got := hex.EncodeToString(key.Reveal()); got != want {
		t.Errorf("the key is %s", got)
	}
}
