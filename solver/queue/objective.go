package queue

// An Objective is a limit on loss, on the queue, or on both. The zero value
// limits nothing.
type Objective struct {
	// MaxLoss, unless zero, is the largest loss ratio.
	MaxLoss float64
	// MaxQueue, if Quantile is not zero, is the level that the queue must stay
	// within with that probability.
	MaxQueue, Quantile float64
}

// A Verdict says whether an objective is met. A larger one is worse.
type Verdict int

// The verdicts.
const (
	Met       Verdict = iota
	Undecided         // a bracket straddles its limit
	Violated
)

// Judge returns the verdict on a model's figures.
func (o Objective) Judge(m Measures) Verdict {
	return o.JudgeFigures(m.LossRatio, m.After.Above(o.MaxQueue))
}

// JudgeFigures returns the verdict on a loss ratio, and on the probability that
// the queue is above MaxQueue.
func (o Objective) JudgeFigures(loss, above Bracket) Verdict {
	against := func(b Bracket, limit float64) Verdict {
		switch {
		case b.Upper <= limit:
			return Met
		case b.Lower > limit:
			return Violated
		}
		return Undecided
	}
	v := Met
	if o.MaxLoss > 0 {
		v = against(loss, o.MaxLoss)
	}
	if o.Quantile > 0 {
		// In float64, 1 − 0.9 is just under 0.1.
		v = max(v, against(above, 1-o.Quantile+2*roundoff))
	}
	return v
}
