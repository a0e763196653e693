package share

import (
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/qbound/qbound/internal/memory"
)

// These tests run on synctest's clock, where computing is sleeping.

const forever = 1000 * time.Hour

// compute stands for a solve that takes d, and checks ctx each millisecond.
func compute(ctx context.Context, d time.Duration) error {
	for ; d > 0; d -= time.Millisecond {
		if err := ctx.Err(); err != nil {
			return err
		}
		time.Sleep(time.Millisecond)
	}
	return nil
}

func inTurn(j *Job, d time.Duration) error {
	leave, err := j.Enter()
	if err != nil {
		return err
	}
	defer leave()
	return compute(j, d)
}

// run returns how long a job of the length d took.
func run(ctx context.Context, p *Pool, d time.Duration) (time.Duration, error) {
	j, began := p.Start(ctx), time.Now()
	err := j.End(inTurn(j, d))
	return time.Since(began), err
}

// inBubble runs a test, and then stops and waits for what it started in others.
func inBubble(t *testing.T, test func(t *testing.T, ctx context.Context, others *sync.WaitGroup)) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		var others sync.WaitGroup
		defer others.Wait()
		defer cancel()
		test(t, ctx, &others)
	})
}

func TestAQuickJobGoesAheadOfSlowOnes(t *testing.T) {
	inBubble(t, func(t *testing.T, ctx context.Context, others *sync.WaitGroup) {
		p := NewPool(2, Limits{})
		for range 10 {
			others.Go(func() { _, _ = run(ctx, p, forever) })
		}
		time.Sleep(5 * time.Second)
		if took, err := run(ctx, p, 200*time.Millisecond); err != nil || took > 300*time.Millisecond {
			t.Errorf("it took %v: %v", took, err)
		}
	})
}

func TestSlowJobsShareTheTurnsEvenly(t *testing.T) {
	inBubble(t, func(t *testing.T, ctx context.Context, others *sync.WaitGroup) {
		p := NewPool(2, Limits{})
		for range 6 {
			others.Go(func() {
				// Six jobs of 2 s on two turns take 6 s, or less if pausing does not stop them.
				if took, err := run(ctx, p, 2*time.Second); err != nil || took < 5500*time.Millisecond || took > 6100*time.Millisecond {
					t.Errorf("it took %v: %v", took, err)
				}
			})
		}
		others.Wait()
	})
}

func TestQuickJobsCannotStarveASlowOne(t *testing.T) {
	inBubble(t, func(t *testing.T, ctx context.Context, others *sync.WaitGroup) {
		p := NewPool(1, Limits{})
		for range 3 {
			others.Go(func() {
				for ctx.Err() == nil {
					_, _ = run(ctx, p, 5*time.Millisecond)
				}
			})
		}
		limited, cancel := context.WithTimeout(ctx, 2*evenTicks*time.Second)
		defer cancel()
		if _, err := run(limited, p, time.Second); err != nil {
			t.Error(err)
		}
	})
}

func TestAJobUsesSpareTurnsAndNoMore(t *testing.T) {
	inBubble(t, func(t *testing.T, ctx context.Context, others *sync.WaitGroup) {
		j, began := NewPool(2, Limits{}).Start(ctx), time.Now()
		for range 6 {
			others.Go(func() { _ = inTurn(j, time.Second) })
		}
		others.Wait()
		if took := time.Since(began); j.End(nil) != nil || took != 3*time.Second {
			t.Errorf("it took %v", took)
		}
	})
}

func TestTheLimitOnTimeCountsOnlyComputing(t *testing.T) {
	inBubble(t, func(t *testing.T, ctx context.Context, others *sync.WaitGroup) {
		p := NewPool(1, Limits{Time: time.Second})
		for range 4 {
			others.Go(func() {
				if _, err := run(ctx, p, forever); !errors.Is(err, ErrLimit) || !strings.Contains(err.Error(), "--max-analysis-time") {
					t.Errorf("got %v", err)
				}
			})
		}
		if took, err := run(ctx, p, 900*time.Millisecond); err != nil || took < 4*time.Second {
			t.Errorf("it took %v: %v", took, err)
		}
		others.Wait()

		j := p.Start(ctx)
		for range 3 {
			j.Renew()
			time.Sleep(time.Minute)
			if err := inTurn(j, 600*time.Millisecond); err != nil {
				t.Errorf("after Renew: %v", err)
			}
		}
		if err := j.End(inTurn(j, 600*time.Millisecond)); !errors.Is(err, ErrLimit) {
			t.Errorf("without Renew: %v", err)
		}
	})
}

func TestMemoryIsCountedOverAllJobs(t *testing.T) {
	const mib = 1 << 20
	p := NewPool(1, Limits{Memory: 100 * mib})
	try := func(bytes int64, want string) {
		t.Helper()
		j := p.Start(t.Context())
		_, err := memory.Reserve(j, bytes)
		if err = j.End(err); (err == nil) != (want == "") || err != nil && (!errors.Is(err, ErrLimit) || !strings.Contains(err.Error(), want)) {
			t.Errorf("%d bytes: got %v, want %q", bytes, err, want)
		}
	}
	try(101*mib, "is 100MiB, and this one needs at least 101MiB; ask for less")
	holder := p.Start(t.Context())
	first, _ := holder.Reserve(30 * mib)
	second, _ := holder.Reserve(30 * mib)
	try(40*mib, "")
	try(41*mib, "others hold 60MiB; retry")
	first()
	try(70*mib, "")
	_ = holder.End(nil)
	second() // too late to count
	other := p.Start(t.Context())
	if _, err := other.Reserve(100 * mib); err != nil {
		t.Error(err)
	}
	try(1, "others hold 100MiB")
}

// solveIn runs a solve of the length d in l. It returns how often it was started.
func solveIn(ctx context.Context, l *Lanes, h *History, d time.Duration, underWay *atomic.Int32) (starts int, err error) {
	err = l.Run(ctx, h, func() {}, func(s *Seat) error {
		return s.Solve(ctx, func(ctx context.Context) error {
			starts++
			underWay.Add(1)
			defer underWay.Add(-1)
			return compute(ctx, d)
		})
	})
	return starts, err
}

func TestLanesKeepSolvesFromWaitingBehindSlowerOnes(t *testing.T) {
	inBubble(t, func(t *testing.T, ctx context.Context, others *sync.WaitGroup) {
		l, underWay := NewLanes(NewPool(1, Limits{})), new(atomic.Int32)
		for range 12 {
			others.Go(func() { _, _ = solveIn(ctx, l, new(History), forever, underWay) })
		}
		time.Sleep(150 * time.Second)
		if n := underWay.Load(); n != 1 {
			t.Errorf("%d slow solves hold memory", n)
		}
		// The last is quick again, after a slow one.
		h := new(History)
		for _, d := range []time.Duration{10 * time.Millisecond, 300 * time.Millisecond, 3 * time.Second, 10 * time.Millisecond} {
			began := time.Now()
			if starts, err := solveIn(ctx, l, h, d, underWay); err != nil || starts != 1 || time.Since(began) > 2*d+2*tick {
				t.Errorf("a solve of %v took %v and %d starts: %v", d, time.Since(began), starts, err)
			}
		}
	})
}

func TestEverySolveInFullLanesEnds(t *testing.T) {
	inBubble(t, func(t *testing.T, ctx context.Context, others *sync.WaitGroup) {
		l := NewLanes(NewPool(1, Limits{}))
		for range 8 {
			others.Go(func() {
				h := new(History)
				for _, most := range []int{3, 2} { // the second time, it knows its lane
					if starts, err := solveIn(ctx, l, h, time.Second, new(atomic.Int32)); err != nil || starts > most {
						t.Errorf("%d starts: %v", starts, err)
					}
				}
			})
		}
		others.Wait()
	})
}
