package queue

// An Objective is a limit on loss, on the queue, or on both. The zero value
// limits nothing.
type Objective struct {
	// MaxLoss, unless zero, is the largest loss ratio.
	MaxLoss float64
	// MaxQueue, if Quantile is not zero, is the level that the queue must stay
	// within with that probability.
	MaxQueue, Quantile float64
	// MaxTrafficQueue, if TrafficQuantile is not zero, is the level that such a share
	// of the delivered traffic may wait behind. It needs a constant service.
	MaxTrafficQueue, TrafficQuantile float64
}

// A Verdict says whether an objective is met. A larger one is worse.
type Verdict int

// The verdicts.
const (
	Met       Verdict = iota
	Undecided         // a bracket straddles its limit
	Violated
)

// Judge returns the verdict on a model's figures. They do not show the backlog that a
// period leaves, so for a limit on the traffic's wait in one, use JudgePeriod.
func (o Objective) Judge(m Measures) Verdict {
	return max(o.JudgeFigures(m.LossRatio, m.After.Above(o.MaxQueue)), o.JudgeTraffic(m.lateTraffic(o.MaxTrafficQueue)))
}

// JudgePeriod returns the verdict on the average of r, a period of so many slots of q.
func (o Objective) JudgePeriod(q Queue, r *Result, slots int) Verdict {
	v := o.JudgeFigures(r.Average.LossRatio, r.Average.After.Above(o.MaxQueue))
	if o.TrafficQuantile > 0 {
		v = max(v, o.JudgeTraffic(q.Delivered(r, slots).Above(o.MaxTrafficQueue)))
	}
	return v
}

// JudgeFigures returns the verdict on a loss ratio, and on the probability that
// the queue is above MaxQueue. It passes over MaxTrafficQueue.
func (o Objective) JudgeFigures(loss, above Bracket) Verdict {
	v := judgeShare(above, o.Quantile)
	if o.MaxLoss > 0 {
		v = max(v, judge(loss, o.MaxLoss))
	}
	return v
}

// JudgeTraffic returns the verdict on the share of the traffic that waits behind more
// than MaxTrafficQueue.
func (o Objective) JudgeTraffic(late Bracket) Verdict { return judgeShare(late, o.TrafficQuantile) }

// limitsQueue reports whether the verdict depends on the queue's distribution.
func (o Objective) limitsQueue() bool { return o.Quantile > 0 || o.TrafficQuantile > 0 }

// judgeShare returns the verdict on a share that may be 1 − quantile. A quantile of zero
// limits nothing.
func judgeShare(share Bracket, quantile float64) Verdict {
	if quantile <= 0 {
		return Met
	}
	return judge(share, 1-quantile+2*roundoff) // in float64, 1 − 0.9 is just under 0.1
}

func judge(b Bracket, limit float64) Verdict {
	switch {
	case b.Upper <= limit:
		return Met
	case b.Lower > limit:
		return Violated
	}
	return Undecided
}
