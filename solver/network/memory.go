package network

import (
	"context"

	"github.com/qbound/qbound/internal/memory"
	"github.com/qbound/qbound/solver/queue"
)

// A ledger has the memory that one solve has reserved; see [memory.Reserve].
type ledger struct{ releases []func() }

func (h *ledger) reserve(ctx context.Context, bytes int) error {
	release, err := memory.Reserve(ctx, int64(bytes))
	if err == nil {
		h.releases = append(h.releases, release)
	}
	return err
}

func (h *ledger) release() {
	for _, release := range h.releases {
		release()
	}
}

func distributionBytes(d queue.Distribution) int { return 3 * 8 * len(d.Values) }

// bytes returns what a flow of the decomposition holds. Its tails are no larger than its departures.
func (f *Flow) bytes() int {
	bytes := 2 * distributionBytes(f.Departures)
	if b := f.Backlog; b != nil {
		bytes += distributionBytes(b.Queue) + distributionBytes(b.Response.Distribution)
	}
	return bytes
}

// replayBytes returns the most that a replay of that many slots holds.
func (l *layout) replayBytes(slots int) int {
	const (
		perStrand = 2*16 + 8      // two parts and a loss
		perPart   = 2 * (16 + 24) // a part and at most one batch, in slices that grow
	)
	parts := 0.0
	for _, n := range l.nodes {
		if n.queues {
			parts += min(n.longestWait(n.buffer)+1, float64(slots)) * float64(n.end-n.first)
		}
	}
	return perStrand*len(l.strands) + perPart*int(min(parts, maxHeldParts))
}

// tallyBytes returns the most that a tally holds, with the distributions made from it.
func (l *layout) tallyBytes() int { return len(l.nodes)*lastBin*(16+3*8) + len(l.strands)*4*16 }

// stepperBytes returns what a stepper holds for blocks of that many slots.
func (l *layout) stepperBytes(block int) int {
	return (3*len(l.nodes) + len(l.strands)) * (24 + 16*block)
}

// correlatedBytes returns the most that the correlated model holds.
func (l *layout) correlatedBytes() int {
	const boxes = (1 + 3 + 7) * maxStarts // the starts, the live ones and the ends
	return l.tallyBytes() + l.stepperBytes(compareSlots) + boxes*(16*(len(l.nodes)+len(l.strands))+8*runsPerTrace+32)
}

// independentBytes returns the most that the independent model holds. There is at most
// one state for each transition, with about 100 bytes of map and vectors, and its key.
func (l *layout) independentBytes() int {
	return 2*l.tallyBytes() + l.stepperBytes(1) + l.transitions()*(100+6*len(l.nodes))
}
