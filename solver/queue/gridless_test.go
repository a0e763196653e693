package queue

import (
	"math/rand/v2"
	"testing"
)

func TestGridlessLossHoldsTheExactValue(t *testing.T) {
	narrow := 0
	eachCase(t, 600, func(t *testing.T, rng *rand.Rand, c testCase) {
		switch rng.IntN(3) {
		case 0:
			c = lumpyCase(rng)
		case 1: // short moves, and a load near one
			c.service, c.buffer, c.samples = 2, 50+rng.IntN(100), []int{0, 4}
			for range rng.IntN(200) {
				c.samples = append(c.samples, 1+rng.IntN(3))
			}
		}
		a, err := c.queue().summarize("arrivals", c.arrivals())
		if err != nil {
			t.Fatal(err)
		}
		if a.least >= float64(c.service) { // the dense solver needs a way down
			return
		}
		chain, loss := c.dense(), a.steadyLoss(c.queue())
		holds(t, "loss", loss, chain.Steady().Expect(chain.Lost), false)
		if loss.Upper < 1.5*loss.Lower {
			narrow++
		}
	})
	if narrow < 150 {
		t.Errorf("only %d brackets were narrow", narrow)
	}
}

// A fair walk is as likely to be at each of its B + 1 levels, and loses half the time at the last.
func TestBufferOfMoreMovesThanCells(t *testing.T) {
	for _, c := range []struct {
		buffer  float64
		limited bool
	}{{1e5, false}, {1e9, true}} {
		s := steady(t, Queue{Service: 1, Buffer: c.buffer}, onValues(0, 0.5, 0, 0.5), Options{})
		holds(t, "loss ratio", s.LossRatio, 0.5/(c.buffer+1), false)
		holds(t, "mean queue", s.MeanQueue, c.buffer/2, false)
		if s.Grid.Limited != c.limited || s.LossRatio.Upper > 1.001*s.LossRatio.Lower {
			t.Errorf("buffer %v: the loss ratio is %v, on the grid %+v", c.buffer, s.LossRatio, s.Grid)
		}
	}
}

func TestQueueThatEmptiesInEverySlotTakesOneCell(t *testing.T) {
	c := testCase{samples: []int{3, 11, 20}, service: 61, buffer: 41}
	for _, r := range []*Result{runPeriod(t, c.queue(), c.arrivals(), 3, Options{}, Empty()), runCorrelated(t, c, 3, 1, Options{}, Empty())} {
		end, average := c.dense().Run(c.dense().At(0), 3)
		holdsMeasures(t, "end", r.End, end, true)
		holdsMeasures(t, "average", r.Average, average, true)
		holdsDistribution(t, "gmax", r.Max, end.After, true)
		if r.Grid.Cells != 1 || !r.Coupled {
			t.Errorf("the grid is %+v, and coupled is %v", r.Grid, r.Coupled)
		}
	}
}
