package journal

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/qbound/qbound/internal/natstest"
	"github.com/qbound/qbound/internal/retry"
)

func join(t *testing.T, s *natstest.Server) *Journal {
	t.Helper()
	j, err := Open(t.Context(), Config{Cluster: Cluster{URLs: s.URL(), Partitions: 1}, Log: discard})
	must(t, err)
	t.Cleanup(func() { must(t, j.Close()) })
	return j
}

func TestIdleWorkersAreNoFault(t *testing.T) {
	// Each has more idle workers than the consumer lets wait, which is 512.
	for name, test := range map[string]struct{ nodes, workers int }{"many cores": {1, 1000}, "many nodes": {150, maxPulls}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			j := join(t, natstest.Start(t, "", ""))
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			var pool sync.WaitGroup
			defer pool.Wait()
			defer cancel()
			var idle, done atomic.Int32
			for range test.nodes {
				q, err := j.openQueue(ctx, 1)
				must(t, err)
				for range test.workers {
					pool.Go(func() {
						for ctx.Err() == nil {
							key, err := q.Work(ctx, func(string) { done.Add(1) })
							if err != nil && ctx.Err() == nil {
								t.Error(err)
								return
							}
							if key == "" {
								idle.Add(1)
							}
						}
					})
				}
			}
			for int(idle.Load()) < test.nodes*test.workers {
				must(t, retry.Sleep(ctx, 10*time.Millisecond))
			}
			for i := range 50 {
				j.Jobs.Submit(fmt.Sprint(i))
			}
			for done.Load() < 50 {
				must(t, retry.Sleep(ctx, 10*time.Millisecond))
			}
		})
	}
}

func TestReportsHaveRoomInAStoreFullOfSamples(t *testing.T) {
	for name, s := range map[string]*natstest.Server{
		"server":  natstest.Start(t, "max_file_store: 8MB", ""),
		"account": natstest.Start(t, "", natstest.Account("max_file: 8MB", "")),
	} {
		j := join(t, s)
		lease := j.NewLease()
		var last uint64
		// The last samples are small, so that they leave no room by chance.
		for _, size := range []int{1 << 19, 1 << 10} {
			for {
				sequence, err := j.Segments.Append(t.Context(), "a", last, nil, wrapperspb.Bytes(make([]byte, size)))
				if errors.Is(err, ErrFull) {
					break
				}
				must(t, err)
				last = sequence
			}
		}
		_ = lease.Renew(t.Context()) // which gives up the reserve
		_, err := j.Results.Append(t.Context(), "a", 0, nil, wrapperspb.Bytes(make([]byte, 400<<10)))
		if err != nil || lease.CanWrite() {
			t.Errorf("%s: a report got %v, and CanWrite is %t", name, err, lease.CanWrite())
		}
		if _, err := j.Segments.Append(t.Context(), "a", last, nil, nil); !errors.Is(err, ErrFull) {
			t.Errorf("%s: a sample in the reserve got %v", name, err)
		}
	}
}

func TestALimitOnAnOlderStreamDropsNothing(t *testing.T) {
	s := natstest.Start(t, "", "")
	join(t, s)
	s.Edit("QBOUND_SEGMENTS_0", func(c *jetstream.StreamConfig) { c.Discard = jetstream.DiscardOld })
	l := join(t, s).Segments
	s.Edit("QBOUND_SEGMENTS_0", func(c *jetstream.StreamConfig) { c.MaxBytes = 1000 })
	add(t, l, "a", 1)
	_, err := l.Append(t.Context(), "b", 0, nil, wrapperspb.Bytes(make([]byte, 800)))
	if got := contents(t, l, "a"); !errors.Is(err, ErrFull) || got != "[1]" {
		t.Errorf("got %v, and the log has %s", err, got)
	}
}

func TestOfTwoClaimsTheLowerIDLeads(t *testing.T) {
	j := join(t, natstest.Start(t, "", ""))
	a, b := &Lease{journal: j, id: "a", now: time.Now}, &Lease{journal: j, id: "b", now: time.Now}
	for round, want := range []string{"false false", "true false", "true false"} {
		for _, l := range []*Lease{b, a} {
			must(t, l.claim(t.Context(), time.Now()))
		}
		a.hear(b.id)
		b.hear(a.id)
		if got := fmt.Sprint(a.Held(), b.Held()); got != want {
			t.Errorf("round %d: they lead: %s, want %s", round, got, want)
		}
	}
}
