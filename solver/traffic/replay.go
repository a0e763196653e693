package traffic

import "github.com/qbound/qbound/solver/queue"

// Observed is what happened: the queue run on a period's known slots, in their
// own order. Its figures are over the state after each slot.
type Observed struct {
	// Slots counts the known slots, and FullSlots those that ended full.
	Slots, FullSlots int
	// Arrived, Departed and Lost are totals.
	Arrived, Departed, Lost float64
	// EndQueue is the queue after the last slot.
	MeanQueue, MaxQueue, EndQueue float64
}

// LossRatio returns Lost over Arrived, or zero if nothing arrived.
func (o Observed) LossRatio() float64 {
	if o.Arrived == 0 {
		return 0
	}
	return o.Lost / o.Arrived
}

// replay runs q on the known samples, from a queue of level.
func replay(q queue.Queue, level float64, known []float64) Observed {
	o := Observed{Slots: len(known)}
	level = min(level, q.Buffer)
	for _, bits := range known {
		o.Arrived += bits
		if next := level + (bits - q.Service); next > 0 {
			o.Departed += q.Service
			level = next
		} else {
			o.Departed += level + bits
			level = 0
		}
		if level >= q.Buffer {
			o.FullSlots++
			o.Lost += level - q.Buffer
			level = q.Buffer
		}
		if level > o.MaxQueue {
			o.MaxQueue = level
		}
		o.MeanQueue += level
	}
	o.MeanQueue /= float64(max(len(known), 1))
	o.EndQueue = level
	return o
}
