package chart

import (
	"fmt"
	"math"
	"time"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/text"

	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
)

// An axis runs from its first tick, or from zero, to end.
type axis struct {
	label string
	end   float64
	log   bool
	ticks []plot.Tick
}

func (a axis) apply(to *plot.Axis) {
	to.Min, to.Max, to.Padding = a.ticks[0].Value, a.end, 3
	if a.log {
		to.Scale = plot.LogScale{}
	}
	to.Label.Text, to.Tick.Marker, to.Tick.Length = a.label, plot.ConstantTicks(a.ticks), 3
	for _, style := range []*text.Style{&to.Label.TextStyle, &to.Tick.Label} {
		style.Font, style.Color = textStyle(8.5, grey).Font, grey
	}
	to.Color, to.Tick.Color = grey, grey
}

// roundStep returns the least of 1, 2 and 5 times a power of ten that cuts end
// into at most six parts.
func roundStep(end float64) float64 {
	power := math.Pow(10, math.Floor(math.Log10(end/6)))
	for _, m := range []float64{1, 2, 5} {
		if 6*m*power >= end {
			return m * power
		}
	}
	return 10 * power
}

func evenAxis(label string, end, step float64, format func(float64) string) axis {
	a := axis{label: label, end: end}
	for i := 0.0; i*step <= end*(1+1e-9); i++ {
		a.ticks = append(a.ticks, plot.Tick{Value: min(i*step, end), Label: format(i * step)})
	}
	return a
}

// linearAxis runs from zero to end, or to 1 if there is nothing to show.
func linearAxis(label string, end float64, style quantity.Style) axis {
	if !(end > 1e-300) {
		end = 1
	}
	return evenAxis(label, end, roundStep(end), style.Format)
}

// timeAxis runs from zero to end seconds, with ticks where a clock has them.
func timeAxis(end float64) axis {
	const label, day = "time from the start", 24 * 60 * 60
	if end <= 120 {
		return evenAxis(label, end, roundStep(end), quantity.Seconds.Format)
	}
	for _, step := range []time.Duration{1, 2, 5, 10, 15, 30, 60, 120, 240, 360, 720} {
		if seconds := (step * time.Minute).Seconds(); 6*seconds >= end {
			unit, name := 60.0, "min"
			if step >= 60 {
				unit, name = 3600, "h"
			}
			return evenAxis(label, end, seconds, func(s float64) string { return fmt.Sprintf("%g %s", s/unit, name) })
		}
	}
	return evenAxis(label, end, day*roundStep(end/day), func(s float64) string { return fmt.Sprintf("%g d", s/day) })
}

// ratioAxis is logarithmic, up to 1. It reaches down to 1e-9, or further to show
// a limit. Its foot stands for all that is smaller, zero included.
func ratioAxis(limit float64, style quantity.Style) axis {
	decades := 9
	if limit > 0 {
		decades = min(max(decades, 1-int(math.Floor(math.Log10(limit)))), 290)
	}
	step := (decades + 8) / 9
	a := axis{end: 1, log: true}
	for exp := -(decades + step - 1) / step * step; exp <= 0; exp += step {
		a.ticks = append(a.ticks, plot.Tick{Value: math.Pow10(exp), Label: style.Format(math.Pow10(exp))})
	}
	a.ticks[0].Label = "≤ " + a.ticks[0].Label
	return a
}

// highest returns the largest finite value of any series, with room above it.
func highest(all []series) float64 {
	var top float64
	for _, s := range all {
		for _, p := range s.points {
			if p.upper > top && !math.IsInf(p.upper, 1) {
				top = p.upper
			}
		}
	}
	return 1.05 * top
}
