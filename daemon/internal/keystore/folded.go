package keystore

import (
	"strings"

	"github.com/keyplex/keyplex/cluster"
	"github.com/keyplex/keyplex/daemon/internal/access"
	"github.com/keyplex/keyplex/protocol/codes"
	"github.com/keyplex/keyplex/protocol/names"
)

// LabelOfName returns the label of the named key that a command means, whose names are in
// upper case. It is empty if there is none that the user may see.
func LabelOfName(r cluster.Reader, who access.Subject, folded string) (names.KeyLabel, error) {
	var found []string
	for _, label := range keyNames.Scan(r, nameKey(folded+" "), "") {
		if appKeyOfLabel(r, names.KeyLabel(label.GetName())).authorize(r, who, Show) == nil {
			found = append(found, label.GetName())
		}
	}
	if len(found) > 1 {
		return "", codes.Invalid.Because("several keys have the name %s, but for its case", folded).
			Try("call the key by the label that keyplex key show gives: %s", strings.Join(found, " or "))
	}
	return names.KeyLabel(strings.Join(found, "")), nil
}

// LooksLikeNamedLabel reports whether text is spelled as the label of a named key is.
func LooksLikeNamedLabel(text string) bool { return strings.HasPrefix(text, namedPrefix) }

// IsNamedLabel reports whether a label is that of a key with a free name.
func IsNamedLabel(r cluster.Reader, label names.KeyLabel) bool {
	return appKeys.Get(r, label).GetName() != ""
}
