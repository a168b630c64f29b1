package page

import (
	"fmt"
	"math"
	"slices"

	"github.com/keyplex/keyplex/bench/internal/measure"
)

// The frame of a plot, within a picture of 480 by 300.
const left, right, top, bottom = 64.0, 456.0, 16.0, 252.0

// A plot has logarithmic axes, since providers differ by orders of magnitude.
type plot struct {
	Title, XTitle, YTitle string

	series []*series
}

type series struct {
	name   string
	points []point
}

type point struct{ x, y float64 }

func (p *plot) add(name string, at point) {
	if at.x <= 0 || at.y <= 0 {
		return
	}
	i := slices.IndexFunc(p.series, func(s *series) bool { return s.name == name })
	if i < 0 {
		i, p.series = len(p.series), append(p.series, &series{name: name})
	}
	p.series[i].points = append(p.series[i].points, at)
}

// An axis maps values to places in the picture.
type axis struct{ least, most, from, to float64 }

func (a axis) place(v float64) float64 {
	return math.Round(a.from + (a.to-a.from)*math.Log(v/a.least)/math.Log(a.most/a.least))
}

func (p *plot) axes() (x, y axis) {
	x, y = axis{math.Inf(1), 0, left, right}, axis{math.Inf(1), 0, bottom, top}
	for _, s := range p.series {
		for _, at := range s.points {
			x.least, x.most, y.least, y.most = min(x.least, at.x/1.1), max(x.most, at.x*1.1), min(y.least, at.y/1.5), max(y.most, at.y*1.5)
		}
	}
	return x, y
}

// A mark is a place in the picture, and its text.
type mark struct {
	X, Y float64
	Text string
}

// XTicks are at the values that were measured.
func (p *plot) XTicks() (ticks []mark) {
	x, _ := p.axes()
	for _, at := range p.series[0].points {
		ticks = append(ticks, mark{X: x.place(at.x), Text: measure.Figure(at.x)})
	}
	return ticks
}

// YTicks are at 1, 2 and 5 times the powers of ten, or if that is too many, at those alone.
func (p *plot) YTicks() (ticks []mark) {
	_, y := p.axes()
	steps := []float64{1, 2, 5}
	if y.most/y.least > 500 {
		steps = steps[:1]
	}
	for power := math.Floor(math.Log10(y.least)); power <= math.Log10(y.most); power++ {
		for _, step := range steps {
			if v := step * math.Pow(10, power); v >= y.least && v <= y.most {
				ticks = append(ticks, mark{Y: y.place(v), Text: measure.Figure(v)})
			}
		}
	}
	return ticks
}

// A line is a series as it is drawn.
type line struct {
	Name, Path string
	Dots       []mark
}

// Lines returns the series as they are drawn.
func (p *plot) Lines() (lines []line) {
	x, y := p.axes()
	for _, s := range p.series {
		l := line{Name: s.name}
		for _, at := range s.points {
			dot := mark{x.place(at.x), y.place(at.y), fmt.Sprintf("%s: %s %s", s.name, measure.Figure(at.y), p.YTitle)}
			l.Path, l.Dots = l.Path+fmt.Sprintf("%g,%g ", dot.X, dot.Y), append(l.Dots, dot)
		}
		lines = append(lines, l)
	}
	return lines
}
