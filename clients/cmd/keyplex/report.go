package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"os"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
)

// report prints value as JSON, or else what text writes, with its tabs made into columns.
func report[T any](a *app, value T, text func(w io.Writer)) error {
	out := os.Stdout
	if a.reported {
		out = os.Stderr
	}
	a.reported = true
	if a.json {
		encoder := json.NewEncoder(out)
		encoder.SetIndent("", "  ")
		return encoder.Encode(value)
	}
	buffered := bufio.NewWriter(out)
	columns := tabwriter.NewWriter(buffered, 0, 0, 2, ' ', 0)
	text(columns)
	if err := columns.Flush(); err != nil {
		return err
	}
	return buffered.Flush()
}

// say is report for one sentence.
func say[T any](a *app, value T, format string, args ...any) error {
	return report(a, value, func(w io.Writer) { fmt.Fprintln(w, printable(fmt.Sprintf(format, args...))) })
}

// A listing is how items of one kind are shown.
type listing[T any] struct {
	field, heading, none string
	row                  func(T) []string
}

func (l listing[T]) show(a *app, items iter.Seq2[T, error]) error {
	all, err := gather(items)
	if err != nil {
		return err
	}
	return report(a, map[string][]T{l.field: all}, func(w io.Writer) {
		if len(all) == 0 {
			fmt.Fprintln(w, l.none)
			return
		}
		fmt.Fprintln(w, l.heading)
		for _, item := range all {
			row(w, l.row(item)...)
		}
	})
}

func gather[T any](items iter.Seq2[T, error]) ([]T, error) {
	all := []T{}
	for item, err := range items {
		if err != nil {
			return nil, err
		}
		all = append(all, item)
	}
	return all, nil
}

func row(w io.Writer, cells ...string) {
	for i, cell := range cells {
		if cells[i] = printable(cell); cell == "" {
			cells[i] = "-"
		}
	}
	fmt.Fprintln(w, strings.Join(cells, "\t"))
}

// printable keeps text that came from elsewhere from steering a terminal.
func printable(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsGraphic(r) {
			return r
		}
		return unicode.ReplacementChar
	}, s)
}

func moment(t time.Time) string { return t.Local().Format("2006-01-02 15:04:05 MST") }

func joined[Name ~string](all []Name) string {
	words := make([]string, len(all))
	for i, name := range all {
		words[i] = string(name)
	}
	return strings.Join(words, " ")
}
