package page

import (
	"strings"
	"testing"

	"github.com/keyplex/keyplex/bench/internal/measure"
)

func report() *measure.Report {
	r := measure.NewReport("sweep")
	r.CPUOff = nil
	r.Target = "token <script>alert(1)</script>"
	for _, size := range []int{80, 4096} {
		for _, lpars := range []int{1, 4} {
			point := measure.Point{Operation: "xts", Provider: "token", BlockBytes: size, LPARs: lpars}
			r.Add(point.String(), measure.Throughput, measure.Rate{Median: float64(size*lpars) * 1e5, Spread: 0.02}).Point = point
		}
		r.Loads = append(r.Loads, measure.Load{Point: r.Rows[0].Point, Latency: measure.Latency{Offered: float64(size), P50: 1, P99: 2, P999: 3}})
	}
	return r
}

func TestPage(t *testing.T) {
	var page strings.Builder
	if err := Write(&page, []*measure.Report{report()}); err != nil {
		t.Fatal(err)
	}
	for want, times := range map[string]int{
		"<svg": 3, "<polyline": 5, "<b>xts: throughput against block size, from 4": 1, "<title>token: 1.64 GB/s": 2, "&lt;script&gt;": 1,
		"<script": 0, "http": 1, "NaN": 0, "ZgotmplZ": 0,
	} {
		if got := strings.Count(page.String(), want); got != times {
			t.Errorf("the page has %q %d times, want %d", want, got, times)
		}
	}
}

func TestSplice(t *testing.T) {
	const other = "<!-- xts -->\nkept\n<!-- end -->\n"
	got := string(Splice([]byte("<!-- sweep -->\nstale\n<!-- end -->\n"+other), []*measure.Report{report()}))
	if strings.Contains(got, "stale") || !strings.Contains(got, report().Title()) || !strings.HasSuffix(got, "|\n<!-- end -->\n"+other) || !strings.Contains(got, "| xts-4096/token/4 | 1.64 GB/s ±2% |\n") {
		t.Error(got)
	}
}

func TestSpliceKeepsLowerPathsApart(t *testing.T) {
	t.Setenv("KEYPLEX_CPU_OFF", "VAES, avx512,")
	const full, lower = "<!-- xts -->\nkept\n<!-- end -->\n", "<!-- xts without avx512, vaes -->\n"
	got := string(Splice([]byte(full+lower+"stale\n<!-- end -->\n"), []*measure.Report{measure.NewReport("xts")}))
	if !strings.HasPrefix(got, full+lower+"*Suite xts without avx512, vaes on ") || strings.Contains(got, "stale") {
		t.Error(got)
	}
}

func TestTheManualHasRatiosAndNoTargets(t *testing.T) {
	r := measure.NewReport("xts")
	r.Add("row", "calls/s", measure.Rate{Median: 1}).Against("peer", measure.Rate{Median: 2}, 3)
	const want = "| Ratio |\n|---|---|---|---|---|\n| row | 1 calls/s | peer | 2 | 0.50 |\n"
	if got := r.Markdown(); !strings.HasSuffix(got, want) {
		t.Error(got)
	}
}
