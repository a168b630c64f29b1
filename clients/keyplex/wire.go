package keyplex

import (
	"encoding/hex"
	"iter"
	"maps"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/keyplex/keyplex/clients/internal/paging"
	"github.com/keyplex/keyplex/protocol/codes"
)

// Hex is bytes that are no secret. They print and marshal as hex digits.
type Hex []byte

func (h Hex) String() string { return hex.EncodeToString(h) }

// MarshalText returns the hex digits.
func (h Hex) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h), nil }

// UnmarshalText reads hex digits.
func (h *Hex) UnmarshalText(text []byte) (err error) {
	*h, err = hex.AppendDecode(nil, text)
	return err
}

// A vocabulary pairs the words of the SDK with the numbers of the API.
type vocabulary[Word ~string, Number ~int32] struct {
	kind  string
	words map[Number]Word
}

func (v vocabulary[Word, Number]) number(w Word) (Number, error) {
	var known []string
	for _, n := range slices.Sorted(maps.Keys(v.words)) {
		if strings.EqualFold(string(v.words[n]), string(w)) {
			return n, nil
		}
		if v.words[n] != "" {
			known = append(known, string(v.words[n]))
		}
	}
	return 0, codes.Invalid.Because("there is no %s %.40q", v.kind, w).Try("use one of: %s", strings.Join(known, ", "))
}

func timeOf(t *timestamppb.Timestamp) time.Time {
	if t == nil {
		return time.Time{}
	}
	return t.AsTime()
}

// convert never returns nil, so that JSON has a list.
func convert[From, To any](items []From, f func(From) To) []To {
	converted := make([]To, len(items))
	for i, item := range items {
		converted[i] = f(item)
	}
	return converted
}

// paged is [paging.All] for pages whose items are ready.
func paged[Item any](fetch func(token string) (items []Item, next string, err error)) iter.Seq2[Item, error] {
	return paging.All(func(item Item) Item { return item }, fetch)
}
