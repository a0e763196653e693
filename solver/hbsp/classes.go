// Package hbsp approximates a queue by the histogram-based stochastic process
// of Hernández-Orallo and Vila-Carbó, "A Stochastic Analysis of Network Traffic
// Based on Histogram Workload Modelling".
//
// Nothing here is a bound. Arrivals, service and buffer are each replaced by the
// number of their class, which can move a figure either way by any amount.
// Package queue gives brackets.
//
// An error about an input is a [*queue.InputError].
package hbsp

import (
	"fmt"
	"math"

	"github.com/qbound/qbound/solver/histogram"
	"github.com/qbound/qbound/solver/queue"
)

// maxClasses is the most classes in a histogram.
const maxClasses = 1 << 16

// Classes is a distribution over intervals of one width. Class i runs from
// i·Width up to (i+1)·Width, and stands for its midpoint.
type Classes struct {
	Width         float64
	Probabilities []float64
}

func invalid(field, format string, args ...any) error {
	return &queue.InputError{Field: field, Reason: fmt.Sprintf(format, args...)}
}

func checkWidth(width float64) error {
	if !(width > 0 && width <= queue.MaxAmount) {
		return invalid("class_width", "%v is out of range; give a width above zero, up to %v", width, queue.MaxAmount)
	}
	return nil
}

// classOf returns ⌊x/width⌋, but lets no rounding put 0.3 in class 2 of 0.1.
func classOf(x, width float64) float64 { return math.Floor(x / width * (1 + 0x1p-50)) }

// Group cuts the range from zero to h's largest value into n classes. That
// value itself goes in the last.
func Group(h histogram.Histogram, n int) (Classes, error) {
	if n < 1 || n > maxClasses {
		return Classes{}, invalid("bins", "%d is out of range; give from 1 to %d", n, maxClasses)
	}
	if err := h.Validate(); err != nil {
		return Classes{}, invalid("arrivals", "%v", err)
	}
	h = h.Sorted()
	width := h.Values[len(h.Values)-1] / float64(n)
	if checkWidth(width) != nil {
		return Classes{}, invalid("class_width", "the values give a width of %v; give one above zero, up to %v", width, queue.MaxAmount)
	}
	return group(h, width, n), nil
}

// GroupByWidth puts h in as many classes of that width as it needs.
func GroupByWidth(h histogram.Histogram, width float64) (Classes, error) {
	if err := checkWidth(width); err != nil {
		return Classes{}, err
	}
	if err := h.Validate(); err != nil {
		return Classes{}, invalid("arrivals", "%v", err)
	}
	h = h.Sorted()
	n := classOf(h.Values[len(h.Values)-1], width) + 1
	if n > maxClasses {
		return Classes{}, invalid("class_width", "%v gives %v classes, and the limit is %d; widen them", width, n, maxClasses)
	}
	return group(h, width, int(n)), nil
}

func group(sorted histogram.Histogram, width float64, n int) Classes {
	c, total := Classes{width, make([]float64, n)}, 0.0
	for _, w := range sorted.Weights {
		total += w
	}
	for i, v := range sorted.Values {
		c.Probabilities[min(int(classOf(v, width)), n-1)] += sorted.Weights[i]
	}
	for i := range c.Probabilities {
		c.Probabilities[i] /= total
	}
	return c
}

// ZoomIn splits each class into k equally likely ones. The paper calls this
// overclassing, and advises k = 10 for 10 to 20 classes.
func (c Classes) ZoomIn(k int) (Classes, error) {
	n := len(c.Probabilities)
	if most := maxClasses / max(n, 1); k < 1 || k > most {
		return Classes{}, invalid("overclass", "%d is out of range; the limit is %d classes, so give from 1 to %d", k, maxClasses, most)
	}
	z := Classes{c.Width / float64(k), make([]float64, n*k)}
	for i := range z.Probabilities {
		z.Probabilities[i] = c.Probabilities[i/k] / float64(k)
	}
	return z, nil
}

// ZoomOut merges the classes k at a time. Any left over make a last class,
// where the paper's ⌊n/k⌋ classes would lose their probability.
func (c Classes) ZoomOut(k int) (Classes, error) {
	if k < 1 || k > maxClasses {
		return Classes{}, invalid("zoom_out", "%d is out of range; give from 1 to %d", k, maxClasses)
	}
	z := Classes{c.Width * float64(k), make([]float64, (len(c.Probabilities)+k-1)/k)}
	for i, p := range c.Probabilities {
		z.Probabilities[i/k] += p
	}
	return z, nil
}

// Midpoints returns the histogram that has each class at its midpoint.
func (c Classes) Midpoints() histogram.Histogram {
	var h histogram.Histogram
	for i, p := range c.Probabilities {
		h.Values, h.Weights = append(h.Values, (float64(i)+0.5)*c.Width), append(h.Weights, p)
	}
	return h
}

// excess returns the mean of what a class's number has above level.
func excess(probabilities []float64, level int) (mean float64) {
	for i := level + 1; i < len(probabilities); i++ {
		mean += float64(i-level) * probabilities[i]
	}
	return mean
}
