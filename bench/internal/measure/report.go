package measure

import (
	"fmt"
	"io"
	"os"
	"regexp"
	"runtime"
	"text/tabwriter"

	"github.com/keyplex/keyplex/accel/xts"
)

// Report is the result of a suite.
type Report struct {
	Suite   string `json:"suite"`
	CPU     string `json:"cpu"`
	Cores   int    `json:"cores"`
	CPUPath string `json:"cpu_path"`
	Rows    []Row  `json:"rows"`
	// Findings are the figures that are not rates.
	Findings []Finding `json:"findings"`
	Notes    []string  `json:"notes,omitempty"`
}

// Row is a rate, beside that of a peer in the same run if there is one.
type Row struct {
	Name      string  `json:"name"`
	Value     float64 `json:"value"`
	Unit      Unit    `json:"unit"`
	Peer      string  `json:"peer"`
	PeerValue float64 `json:"peer_value"`
	// Target is the least ratio that Keyplex aims for, if any.
	Target float64 `json:"target,omitempty"`
}

// Finding is a figure that stands alone.
type Finding struct {
	Name  string  `json:"name"`
	Value float64 `json:"value"`
	Unit  Unit    `json:"unit"`
}

// Unit is what a figure counts.
type Unit string

// Throughput is the unit of [Report.AddThroughput].
const Throughput Unit = "GB/s"

var modelName = regexp.MustCompile(`model name\s*: (.*)`)

// NewReport returns an empty report that describes this machine.
func NewReport(suite string) *Report {
	r := &Report{Suite: suite, CPU: runtime.GOARCH, Cores: runtime.NumCPU(), CPUPath: xts.Path(), Rows: []Row{}, Findings: []Finding{}}
	info, _ := os.ReadFile("/proc/cpuinfo") // the architecture will do without it
	if m := modelName.FindSubmatch(info); m != nil {
		r.CPU = string(m[1])
	}
	return r
}

// AddThroughput adds a row from rates in bytes per second.
func (r *Report) AddThroughput(name string, rate float64, peer string, peerRate, target float64) {
	r.Rows = append(r.Rows, Row{name, rate / 1e9, Throughput, peer, peerRate / 1e9, target})
}

// Find adds a finding.
func (r *Report) Find(name string, value float64, unit Unit) {
	r.Findings = append(r.Findings, Finding{name, value, unit})
}

// Print writes the report as tables.
func (r *Report) Print(out io.Writer) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "Suite %s on %s, %d cores, CPU path %s\n\nROW\tKEYPLEX\tPEER\t\tRATIO\tTARGET\n", r.Suite, r.CPU, r.Cores, r.CPUPath)
	for _, row := range r.Rows {
		fmt.Fprintf(w, "%s\t%s %s\t", row.Name, figure(row.Value), row.Unit)
		if row.PeerValue == 0 {
			fmt.Fprintln(w, "-\t\t-\t-")
			continue
		}
		ratio, target := row.Value/row.PeerValue, "-"
		if row.Target != 0 {
			if target = fmt.Sprint(row.Target); ratio < row.Target {
				target += " missed"
			}
		}
		fmt.Fprintf(w, "%s\t%s\t%.2f\t%s\n", figure(row.PeerValue), row.Peer, ratio, target)
	}
	fmt.Fprintln(w)
	for _, f := range r.Findings {
		fmt.Fprintf(w, "%s\t%s %s\n", f.Name, figure(f.Value), f.Unit)
	}
	for _, note := range r.Notes {
		fmt.Fprintln(w, "Note:", note)
	}
	return w.Flush()
}

func figure(v float64) string {
	if v >= 100 {
		return fmt.Sprintf("%.0f", v)
	}
	return fmt.Sprintf("%.3g", v)
}
