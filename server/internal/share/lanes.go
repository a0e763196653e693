package share

import (
	"context"
	"errors"
	"math"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
)

// lanes gives the longest solve of each lane, and its seats for each turn of the pool. All
// are tuned. The first has more seats, since its work mostly waits for the journal.
var lanes = [...]struct {
	longest time.Duration
	seats   int
}{{quantum, 8}, {10 * quantum, 2}, {100 * quantum, 2}, {math.MaxInt64, 1}}

var errNoSeat = errors.New("share: the solve has outgrown its lane, and the next is full")

// Lanes runs any number of solves in a pool, with only a few of each length under way.
//
// A solve that outgrows its lane moves on to the next. If that is full, it is stopped,
// which frees its memory. It waits in line there, and then starts again. So a solve waits
// for a seat only behind others of about its own length.
type Lanes struct {
	pool  *Pool
	seats [len(lanes)]*semaphore.Weighted
}

// NewLanes returns empty lanes.
func NewLanes(p *Pool) *Lanes {
	l := &Lanes{pool: p}
	for i, lane := range lanes {
		l.seats[i] = semaphore.NewWeighted(int64(lane.seats * p.turns))
	}
	return l
}

// A History remembers the lane that some recurring work last needed, which spares it
// most false starts. The zero value is of new work.
type History struct{ lane atomic.Int32 }

// A Seat is a place in one of the lanes.
type Seat struct {
	lanes  *Lanes
	onSlow func()
	usual  int // the lane in its history
	lane   int
	needed int // the lane of its longest solve
}

// Run calls work with a seat, and again if a solve of its is stopped for want of a better
// one. Whenever it turns to a lane past the first, it calls onSlow, which must not block.
func (l *Lanes) Run(ctx context.Context, h *History, onSlow func(), work func(*Seat) error) error {
	s := &Seat{lanes: l, onSlow: onSlow, usual: int(h.lane.Load())}
	// Work that was much slower tries the first lane again, in case it is quick this time.
	// That wastes under a tenth of its time.
	if s.usual == 1 {
		s.lane = 1
	}
	for ; ; s.lane = s.nextLane() {
		if s.lane > 0 {
			onSlow()
		}
		if err := s.sit(ctx, work); !errors.Is(err, errNoSeat) {
			h.lane.Store(int32(s.needed))
			return err
		}
	}
}

func (s *Seat) nextLane() int { return max(s.lane+1, s.usual) }

func (s *Seat) sit(ctx context.Context, work func(*Seat) error) error {
	if err := s.lanes.seats[s.lane].Acquire(ctx, 1); err != nil {
		return err
	}
	defer func() { s.lanes.seats[s.lane].Release(1) }()
	return work(s)
}

// Solve calls solve during a turn, as a job of its own. Its caller must pass on its error.
func (s *Seat) Solve(ctx context.Context, solve func(context.Context) error) (err error) {
	j := s.lanes.pool.Start(ctx)
	j.onTime = s.keepUp
	defer func() { err = j.End(err) }()
	leave, err := j.Enter()
	if err != nil {
		return err
	}
	defer leave()
	return solve(j)
}

// keepUp moves s to a lane that suits a solve of this length.
func (s *Seat) keepUp(used time.Duration) error {
	for used > lanes[s.needed].longest {
		s.needed++
	}
	if used <= lanes[s.lane].longest {
		return nil
	}
	next := s.nextLane()
	if !s.lanes.seats[next].TryAcquire(1) {
		return errNoSeat
	}
	s.lanes.seats[s.lane].Release(1)
	s.lane = next
	s.onSlow()
	return nil
}
