package cluster

// A span is the keys k with from <= k < to. An empty to means no upper bound.
type span struct{ from, to string }

// scanSpan returns the keys that start with prefix and are greater than after.
func scanSpan(prefix, after string) span {
	s := span{from: max(prefix, successor(after))}
	for i := len(prefix) - 1; i >= 0; i-- {
		if prefix[i] != 0xff {
			s.to = prefix[:i] + string([]byte{prefix[i] + 1})
			break
		}
	}
	return s
}

// successor returns the least key greater than key.
func successor(key string) string { return key + "\x00" }

// reaches reports whether key is below the span's upper bound.
func (s span) reaches(key string) bool { return s.to == "" || key < s.to }
