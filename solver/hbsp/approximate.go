package hbsp

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"
)

// Tolerance is that of the paper's experiments.
const Tolerance = 1e-6

const (
	// maxStep is the limit on classes times the buffer's classes.
	maxStep = 1 << 22
	// maxWork is the number of products after which the iteration gives up.
	maxWork = 1 << 32
	// negligible is the probability below which an unlimited queue's top class
	// is dropped.
	negligible = 1e-30
)

// An Approximation is HBSP's guess at a steady state. It is not a bound.
type Approximation struct {
	// Queue has no classes if the buffer is infinite and the queue unstable.
	Queue Classes
	// MeanQueue is by midpoints, so an empty queue counts as half a class. It is
	// infinite if the queue is unstable.
	MeanQueue float64
	// Full is the probability of the buffer's class.
	Full float64
	// LossRatio is the mean classes lost over the mean class of the arrivals.
	LossRatio float64
	// Steps counts the slots iterated.
	Steps int
	// Limited is true if the limit on work came before the tolerance.
	Limited bool
}

// Approximate feeds c to a queue, whose buffer may be infinite. From an empty
// queue it repeats, in class numbers,
//
//	Q' = min(buffer, max(0, Q + A − service))
//
// until the mean rises by no more than tolerance classes. That is the published
// rule. It stops short of the steady state, the more so the slower the queue.
func (c Classes) Approximate(ctx context.Context, service, buffer, tolerance float64) (*Approximation, error) {
	if err := c.validate(service, buffer, tolerance); err != nil {
		return nil, err
	}
	n, offered := len(c.Probabilities), excess(c.Probabilities, 0)
	served := int(min(classOf(service, c.Width), float64(n))) // any more would be idle
	top, unlimited := math.MaxInt-served-1, math.IsInf(buffer, 1)
	if !unlimited {
		top = int(classOf(buffer, c.Width))
	}
	// The paper takes equal means to be stable. They are not, unless nothing waits.
	if unlimited && offered >= float64(served)*(1-1e-12) && excess(c.Probabilities, served) > 0 {
		return &Approximation{Queue: Classes{Width: c.Width}, MeanQueue: math.Inf(1)}, nil
	}

	a := new(Approximation)
	q, mean, work := []float64{1}, 0.0, int64(0)
	var present []float64 // Q + A
	for moving := true; moving && !a.Limited; a.Steps++ {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		present = convolve(present, q, c.Probabilities)
		q = clamp(q, present, served, top)
		for unlimited && q[len(q)-1] < negligible {
			q = q[:len(q)-1]
		}
		next := excess(q, 0)
		moving, mean = next-mean > tolerance, next
		work += int64(len(q)+8) * int64(n+8) // the 8s stand for the rest of a step
		a.Limited = moving && work > maxWork
	}
	a.Queue, a.MeanQueue = Classes{c.Width, q}, (mean+0.5)*c.Width
	if top < len(q) {
		a.Full = q[top]
	}
	if offered > 0 {
		a.LossRatio = excess(present, served+top) / offered
	}
	return a, nil
}

func (c Classes) validate(service, buffer, tolerance float64) error {
	if err := checkWidth(c.Width); err != nil {
		return err
	}
	n := len(c.Probabilities)
	switch step := float64(n) * (classOf(buffer, c.Width) + 1); {
	case !(math.Abs(floats.Sum(c.Probabilities)-1) <= 1e-9) || floats.Min(c.Probabilities) < 0:
		return invalid("probabilities", "they must sum to one, and none be negative")
	case !(service >= 0):
		return invalid("service", "%v is out of range; give an amount that is not negative", service)
	case !(buffer >= 0):
		return invalid("buffer", "%v is out of range; give an amount that is not negative", buffer)
	case !(tolerance > 0):
		return invalid("tolerance", "%v is out of range; give one above zero, such as %v", tolerance, Tolerance)
	case step > maxStep && !math.IsInf(buffer, 1):
		return invalid("buffer", "HBSP's %d classes times the buffer's come to %.4g, and the limit is %d; use fewer, wider classes", n, step, maxStep)
	}
	return nil
}

// convolve returns the distribution of a sum, in dst's memory if it fits.
func convolve(dst, a, b []float64) []float64 {
	if len(a) > len(b) {
		a, b = b, a
	}
	dst = append(dst[:0], make([]float64, len(a)+len(b)-1)...)
	for i, p := range a {
		floats.AddScaled(dst[i:i+len(b)], p, b)
	}
	return dst
}

// clamp is the paper's bound operator Φ: the distribution of
// min(top, max(0, X − served)), in dst's memory if it fits.
func clamp(dst, x []float64, served, top int) []float64 {
	level := func(i int) int { return min(top, max(0, i-served)) }
	dst = append(dst[:0], make([]float64, level(len(x)-1)+1)...)
	for i, p := range x {
		dst[level(i)] += p
	}
	return dst
}
