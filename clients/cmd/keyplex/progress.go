package main

import (
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// A meter shows a bar on a terminal, once the work has proved to be long.
type meter struct {
	title   string
	total   int64 // -1 if unknown
	inBytes bool

	done  int64
	began time.Time // zero if there is no terminal
	bar   *progressbar.ProgressBar
}

func newMeter(title string, total int64, inBytes bool) *meter {
	m := &meter{title: title, total: total, inBytes: inBytes}
	if term.IsTerminal(int(os.Stderr.Fd())) {
		m.began = time.Now()
	}
	return m
}

func (m *meter) Write(p []byte) (int, error) {
	m.set(m.done + int64(len(p)))
	return len(p), nil
}

func (m *meter) set(done int64) {
	const patience = 300 * time.Millisecond
	if m.done = done; m.began.IsZero() || time.Since(m.began) < patience {
		return
	}
	if m.bar == nil {
		m.bar = progressbar.NewOptions64(m.total,
			progressbar.OptionSetWriter(os.Stderr), progressbar.OptionSetDescription(m.title), progressbar.OptionShowBytes(m.inBytes),
			progressbar.OptionShowCount(), progressbar.OptionFullWidth(), progressbar.OptionThrottle(100*time.Millisecond),
			progressbar.OptionClearOnFinish())
	}
	_ = m.bar.Set64(done) // a file that grows outruns its bar
}

func (m *meter) finish() {
	if m.bar != nil {
		_ = m.bar.Finish()
	}
}
