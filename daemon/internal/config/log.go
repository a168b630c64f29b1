package config

import (
	"io"
	"log/slog"
	"strings"
)

// Log says how a node that serves writes its log.
type Log struct {
	Format string `toml:"format,omitempty"`
	Level  string `toml:"level,omitempty"`
}

var logLevels = map[string]slog.Level{
	"debug": slog.LevelDebug, "info": slog.LevelInfo, "": slog.LevelInfo, "warn": slog.LevelWarn, "error": slog.LevelError,
}

func (l *Log) check(r *review) {
	l.Format, l.Level = strings.ToLower(l.Format), strings.ToLower(l.Level)
	if l.Format != "" && l.Format != "text" && l.Format != "json" {
		r.note("log.format", `must be "text" or "json"`)
	}
	if _, ok := logLevels[l.Level]; !ok {
		r.note("log.level", `must be "debug", "info", "warn" or "error"`)
	}
}

// To returns a logger that writes to w.
func (l Log) To(w io.Writer) *slog.Logger {
	options := &slog.HandlerOptions{Level: logLevels[l.Level]}
	if l.Format == "json" {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}
