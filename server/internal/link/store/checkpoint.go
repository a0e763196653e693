package store

import (
	"context"

	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/storagepb"
	"github.com/qbound/qbound/solver/queue"
)

// A Position is a checkpoint's summary.
type Position = Versioned[*storagepb.Position]

// A Checkpoint is all that it takes to solve a link's next period, but the samples.
type Checkpoint struct {
	Position *storagepb.Position
	State    *storagepb.Checkpoint
	// Sequence is that of its record, or zero for a link that has none yet.
	Sequence uint64
}

// initialCheckpoint returns the start of period 0.
func initialCheckpoint() Checkpoint {
	return Checkpoint{Position: new(storagepb.Position), State: StateAt(0)}
}

// StateAt returns what is known of the queue at the start of a period, without the periods
// before it. At first it is empty, and later it may hold anything.
func StateAt(period uint32) *storagepb.Checkpoint {
	if period == 0 {
		return &storagepb.Checkpoint{Models: []*storagepb.Tails{{}, {}}, MostQueueBits: new(float64)}
	}
	d := queue.Queue{Buffer: queue.MaxAmount}.Unknown().Next
	unknown := &storagepb.Tails{Values: d.Values, Lower: d.Lower, Upper: d.Upper}
	return &storagepb.Checkpoint{Models: []*storagepb.Tails{unknown, unknown}}
}

// ReadCheckpoint returns a link's checkpoint, or the start of period 0 if it has none.
func (s *Store) ReadCheckpoint(ctx context.Context, id string) (Checkpoint, error) {
	r, err := s.Journal.Checkpoints.Last(ctx, id)
	if err != nil {
		return initialCheckpoint(), journal.IgnoreNotFound(err)
	}
	c := Checkpoint{new(storagepb.Position), new(storagepb.Checkpoint), r.Sequence}
	if err := r.Decode(c.Position, c.State); err != nil {
		return Checkpoint{}, err
	}
	s.View.setPosition(id, Position{c.Position, c.Sequence})
	return c, nil
}

// CheckpointAt returns the checkpoint at a position, if that takes no read of the journal.
// Otherwise it is ReadCheckpoint, which may give another.
func (s *Store) CheckpointAt(ctx context.Context, id string, p Position) (Checkpoint, error) {
	if p.Sequence == 0 {
		return initialCheckpoint(), nil
	}
	if state, ok := s.cache.checkpointAt(id, p.Sequence); ok {
		return Checkpoint{p.Message, state, p.Sequence}, nil
	}
	return s.ReadCheckpoint(ctx, id)
}

// WriteCheckpoint replaces a link's checkpoint. Neither message may change afterwards.
func (s *Store) WriteCheckpoint(ctx context.Context, id string, after uint64, position *storagepb.Position, state *storagepb.Checkpoint) error {
	sequence, err := s.Journal.Checkpoints.Append(ctx, id, after, position, state)
	if err != nil {
		return err
	}
	s.cache.setCheckpoint(id, state, sequence)
	s.View.setPosition(id, Position{position, sequence})
	return nil
}
