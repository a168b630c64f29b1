package textfile

import (
	"strings"
	"testing"
)

func TestNormalize(t *testing.T) {
	for _, text := range []string{
		"a\né\n", "a\r\né\r\n", "a\ré\r", "\uFEFFa\né\n\x1A", "\uFEFFa\r\n\uFEFFé\r\n",
		"\xff\xfea\x00\r\x00\n\x00\xe9\x00\n\x00", "a\x00\n\x00\xe9\x00\n\x00", "\xfe\xff\x00a\x00\n\x00\xe9\x00\n",
	} {
		if got := string(Normalize([]byte(text))); got != "a\né\n" {
			t.Errorf("%q becomes %q", text, got)
		}
	}
}

func TestErrorsGiveTheLineAndNoValue(t *testing.T) {
	for _, text := range []string{"\nkey = hunter2", "\nkey = \"hunter2", "\nkye = \"hunter2\"", "\nkey = [\"hunter2\"]"} {
		var settings struct{ Key string }
		if err := DecodeTOML([]byte(text), &settings); err == nil || !strings.HasPrefix(err.Error(), "line 2") || strings.Contains(err.Error(), "hunter2") || strings.Contains(err.Error(), "struct") {
			t.Errorf("%q gives %v", text, err)
		}
	}
}
