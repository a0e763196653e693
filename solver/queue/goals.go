package queue

import (
	"math"

	"github.com/qbound/qbound/internal/defaults"
)

// The goals of refining, as Options.Unit and Summary promise them.
const (
	// A bracket is narrow enough when its upper end is within this share of its
	// lower end. Loss falls exponentially with the buffer, so the same grid
	// brackets it far less closely than the mean queue.
	meanQueueGoal = 0.01
	lossRatioGoal = 0.1
	quantileGoal  = 0.03
	// No share of a quantile near zero can be reached, so its bracket may also be as wide as
	// rounded chains would leave it; see quantileFloor. The wait of traffic is resolved only
	// to about a slot, so its quantiles may be trafficQuantileFloor of one wide. That is tuned.
	trafficQuantileFloor = 0.1
	// negligibleQueueShare is the mean queue below which its bracket may have any
	// width, as a share of one slot's traffic or service, or of a smaller buffer.
	negligibleQueueShare = 1e-4
	// negligibleLossRatio is the same for loss. It is about what rounding lets the
	// mean over a period resolve.
	negligibleLossRatio = 1e-12
	// negligibleCouplingLoss takes its place with the Coupling method, whose
	// brackets on a probability are about couplingGap wide on any grid.
	negligibleCouplingLoss = 10 * couplingGap
)

// excess returns how many times wider than its goal the worst bracket on a mean queue or a
// loss ratio is, on a log scale.
func (p *problem) excess(all []Measures) float64 {
	worst := 0.0
	for _, m := range all {
		worst = max(worst, p.meanExcess(m), p.lossExcess(m))
	}
	return worst
}

func (b Bracket) excess(goal, negligible float64) float64 {
	if b.Upper <= negligible {
		return 0
	}
	return math.Log(b.Upper/b.Lower) / math.Log1p(goal)
}

func (p *problem) negligibleQueue() float64 {
	return negligibleQueueShare * min(p.queue.Buffer, max(p.queue.Service, p.offered.Upper))
}

func (p *problem) meanExcess(m Measures) float64 {
	return m.MeanQueue.excess(meanQueueGoal, p.negligibleQueue())
}

func (p *problem) lossExcess(m Measures) float64 {
	if p.options.Method == Coupling {
		return m.LossRatio.excess(lossRatioGoal, negligibleCouplingLoss)
	}
	return m.LossRatio.excess(lossRatioGoal, negligibleLossRatio)
}

func (p *problem) quantiles() []float64 {
	if p.options.Summary == nil {
		return nil
	}
	return p.options.Summary.Quantiles
}

// judgeQuantiles calls each with the quantiles of a Summary, by slots and by traffic, and with
// how many times wider than its goal the bracket is.
func (p *problem) judgeQuantiles(m Measures, each func(level Bracket, excess float64)) {
	floor := p.quantileFloor(m)
	judge := func(chance, negligible float64) {
		level := m.After.Quantile(1 - chance)
		each(level, (level.Upper-level.Lower)/max(quantileGoal*level.Lower, negligible, p.negligibleQueue()))
	}
	for _, q := range p.quantiles() {
		judge(1-q, floor)
		judge((1-q)*m.Throughput.Lower/p.queue.Service, max(floor, trafficQuantileFloor*p.queue.Service))
	}
}

// quantileFloor returns a little less than the width that rounded chains leave on a quantile
// near zero. Its factors are tuned.
func (p *problem) quantileFloor(m Measures) float64 {
	a, buffer, busy := p.arrivals[upper], p.queue.Buffer, m.After.Upper[0]
	drift := max(math.Abs(a.mean-p.queue.Service), a.variance/buffer) // as in newRefiner
	// They overshoot their goal on the mean by up to a factor of two, unless their finest grid
	// falls short of it. A quantile has a share of that width, in a queue that is not empty.
	relative := min(max(meanQueueGoal/2, buffer/defaults.MaxCells/drift), quantileGoal)
	width := 0.3 * relative * m.MeanQueue.Lower / busy
	// The more rarely there is a queue, the coarser a grid meets that goal, up to their first.
	return max(width, min(width/2/busy, drift/cellsPerDrift/2, buffer/minFirstCells/2))
}
