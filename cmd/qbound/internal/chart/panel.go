package chart

import (
	"cmp"
	"image/color"
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// A panel is one pair of axes, under its title and legend.
type panel struct {
	title  string
	x, y   axis
	series []series // the last is on top
}

// A span is the values from lower to upper.
type span struct{ lower, upper float64 }

// unknown is the span of no values. It leaves a gap.
var unknown = span{math.Inf(1), math.Inf(-1)}

func exactly(y float64) span { return span{y, y} }

func (s span) known() bool { return s.lower <= s.upper }

// hull returns the least span that holds both.
func (s span) hull(t span) span { return span{min(s.lower, t.lower), max(s.upper, t.upper)} }

type point struct {
	x float64
	span
}

// A series is a band between two lines, which may coincide.
type series struct {
	name   string
	color  color.NRGBA
	width  vg.Length // of the lines; zero is the usual
	dashed bool
	shade  bool // a background, with no lines
	points []point
}

// level returns a dashed line across x.
func level(name string, x span, y float64) series {
	return series{name: name, color: red, dashed: true, points: []point{{x.lower, exactly(y)}, {x.upper, exactly(y)}}}
}

func (s series) line() draw.LineStyle {
	style := draw.LineStyle{Color: s.color, Width: cmp.Or(s.width, 1.3)}
	if s.dashed {
		style.Dashes = []vg.Length{4, 3}
	}
	return style
}

func (s series) fill() color.Color {
	c := s.color
	c.A = 0x40
	return c
}

// Plot implements plot.Plotter. A value beyond an axis is drawn at its end.
func (s series) Plot(c draw.Canvas, p *plot.Plot) {
	toX, toY := p.Transforms(&c)
	at := func(x, y float64) vg.Point {
		return vg.Point{X: toX(min(max(x, p.X.Min), p.X.Max)), Y: toY(min(max(y, p.Y.Min), p.Y.Max))}
	}
	var lower, upper []vg.Point
	for _, pt := range append(slices.Clip(s.points), point{span: unknown}) {
		if pt.known() {
			lower, upper = append(lower, at(pt.x, pt.lower)), append(upper, at(pt.x, pt.upper))
		} else if len(upper) > 0 {
			s.drawBand(c, lower, upper)
			lower, upper = nil, nil
		}
	}
}

func (s series) drawBand(c draw.Canvas, lower, upper []vg.Point) {
	if len(upper) == 1 {
		c.DrawGlyphNoClip(draw.GlyphStyle{Color: s.color, Radius: 2.5, Shape: draw.CircleGlyph{}}, upper[0])
	}
	if !slices.Equal(lower, upper) {
		slices.Reverse(lower)
		c.FillPolygon(s.fill(), slices.Concat(upper, lower))
		if !s.shade && !s.dashed {
			c.StrokeLines(draw.LineStyle{Color: s.color, Width: 0.6}, lower)
		}
	}
	if !s.shade {
		c.StrokeLines(s.line(), upper)
	}
}

// rules draws a faint line at each tick of the y axis.
type rules struct{}

// Plot implements plot.Plotter.
func (rules) Plot(c draw.Canvas, p *plot.Plot) {
	_, toY := p.Transforms(&c)
	for _, tick := range p.Y.Tick.Marker.Ticks(p.Y.Min, p.Y.Max) {
		c.StrokeLine2(draw.LineStyle{Color: faint, Width: 0.6}, c.Min.X, toY(tick.Value), c.Max.X, toY(tick.Value))
	}
}

func (p panel) draw(c draw.Canvas) {
	c.FillText(textStyle(11, ink), vg.Point{X: c.Min.X, Y: c.Max.Y - 12}, p.title)
	plt := plot.New()
	plt.BackgroundColor = nil
	p.x.apply(&plt.X)
	p.y.apply(&plt.Y)
	plt.Add(rules{})

	key, label := vg.Point{X: c.Min.X, Y: c.Max.Y - 26}, textStyle(8.5, ink)
	for _, s := range p.series {
		if !slices.ContainsFunc(s.points, point.known) {
			continue
		}
		plt.Add(s)
		width := 25 + label.Width(s.name)
		if key.X+width-10 > c.Max.X {
			key = vg.Point{X: c.Min.X, Y: key.Y - 11}
		}
		line := s.line()
		if s.shade {
			line = draw.LineStyle{Color: s.fill(), Width: 7}
		}
		c.StrokeLine2(line, key.X, key.Y+3, key.X+12, key.Y+3)
		c.FillText(label, key.Add(vg.Point{X: 15}), s.name)
		key.X += width
	}
	plt.Draw(draw.Crop(c, 0, 0, 0, key.Y-8-c.Max.Y))
}
