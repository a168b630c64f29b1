package measure

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/dustin/go-humanize"
)

// Table is a heading and then rows of cells.
type Table [][]string

const targetHeading = "Target"

// Title says what was measured, and on what.
func (r *Report) Title() string {
	title := fmt.Sprintf("Suite %s on %s, %d cores, CPU path %s", r.Name(), r.CPU, r.Cores, r.CPUPath)
	if r.Target != "" {
		title += ", against " + r.Target
	}
	return title
}

// Tables returns the report's figures, in the one form that every output shows.
func (r *Report) Tables() []Table {
	rates := Table{{"Row", "Keyplex", "Peer", "Its rate", "Ratio", targetHeading}}
	for _, row := range r.Rows {
		rates = append(rates, row.cells())
	}
	if !slices.ContainsFunc(r.Rows, func(row Row) bool { return row.Peer != "" }) {
		for i := range rates {
			rates[i] = rates[i][:2]
		}
	}
	loads := Table{{"Load", "Offered/s", "Served/s", "Median ms", "99% ms", "99.9% ms"}}
	for _, l := range r.Loads {
		loads = append(loads, []string{l.String(), Figure(l.Offered), Figure(l.Served), Figure(l.P50), Figure(l.P99), Figure(l.P999)})
	}
	findings := Table{{"Finding", "Value"}}
	for _, f := range r.Findings {
		findings = append(findings, []string{f.Name, Figure(f.Value) + " " + string(f.Unit)})
	}
	return slices.DeleteFunc([]Table{rates, loads, findings}, func(t Table) bool { return len(t) == 1 })
}

func (row Row) cells() []string {
	cells := []string{row.Name, Figure(row.Value) + " " + string(row.Unit) + spread(row.Spread), "-", "-", "-", "-"}
	if row.PeerValue == 0 {
		return cells
	}
	ratio := row.Value / row.PeerValue
	cells[2], cells[3], cells[4] = row.Peer, Figure(row.PeerValue)+spread(row.PeerSpread), fmt.Sprintf("%.2f", ratio)
	if row.Target != 0 {
		if cells[5] = fmt.Sprint(row.Target); ratio < row.Target {
			cells[5] += " missed"
		}
	}
	return cells
}

// spread is left out for what was measured once.
func spread(share float64) string {
	if share == 0 {
		return ""
	}
	return fmt.Sprintf(" ±%.0f%%", 100*share)
}

// Figure writes a number with as many digits as a measurement deserves.
func Figure(v float64) string {
	if v >= 99.95 {
		return humanize.Comma(int64(v + 0.5))
	}
	return fmt.Sprintf("%.3g", v)
}

// Print writes the report for a terminal.
func (r *Report) Print(out io.Writer) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "%s\n\n", r.Title())
	for _, table := range r.Tables() {
		for _, cells := range table {
			fmt.Fprintln(w, strings.Join(cells, "\t"))
		}
		fmt.Fprintln(w)
	}
	for _, note := range r.Notes {
		fmt.Fprintln(w, "Note:", note)
	}
	return w.Flush()
}

// Markdown returns the report's title and tables as they stand in the manual, which has no targets.
func (r *Report) Markdown() string {
	tables := []string{"*" + r.Title() + "*\n"}
	for _, table := range r.Tables() {
		var lines []string
		columns := len(table[0])
		if table[0][columns-1] == targetHeading {
			columns--
		}
		for _, cells := range table {
			lines = append(lines, "| "+strings.Join(cells[:columns], " | ")+" |\n")
		}
		tables = append(tables, strings.Join(slices.Insert(lines, 1, strings.Repeat("|---", columns)+"|\n"), ""))
	}
	return strings.Join(tables, "\n")
}
