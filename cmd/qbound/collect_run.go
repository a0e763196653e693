package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/client/source/device"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
)

// drainTime is how long a collector that is told to stop waits for the server.
const drainTime = 5 * time.Second

// A collectRun carries a collection's readings to a server.
type collectRun struct {
	*collection
	client *client.Client
	writer *client.Writer
	log    *slog.Logger

	mu     sync.Mutex
	states map[string]*collectedState // by link
}

// collectedState is how a link is going.
type collectedState struct {
	ready   bool   // it exists, and agrees with the file
	trouble string // why its readings are not being stored
	slots   uint64
	leftOut uint64 // the readings that the server found late or refused
	warned  bool   // of those
}

// run collects until ctx ends, and prints the status at each tick and at the end.
func (r *collectRun) run(ctx context.Context, every time.Duration, out io.Writer) error {
	r.states = make(map[string]*collectedState)
	for _, l := range r.links {
		r.states[l.name()] = new(collectedState)
		// Not retried, so a wrong address or a clash fails before anything is made.
		if _, err := l.find(ctx, r.client); err != nil {
			return err
		}
	}
	for _, l := range r.links {
		if l.port.Target == nil {
			if err := r.prepare(ctx, l); err != nil {
				return err
			}
		}
	}

	reading, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	writing, giveUp := context.WithCancel(context.WithoutCancel(ctx))
	defer giveUp()
	r.writer = r.client.NewWriter(client.WithAcks(r.acknowledged))
	r.collector.Notify = r.logTarget
	var wg sync.WaitGroup
	wg.Go(func() { r.collector.Run(reading) })
	for _, l := range r.links {
		wg.Go(func() {
			if err := r.carry(reading, writing, l); err != nil {
				stop(err)
			}
		})
	}
	for tick := time.Tick(every); reading.Err() == nil; {
		select {
		case <-tick:
			if err := r.printStatus(out); err != nil {
				stop(err)
			}
		case <-reading.Done():
		}
	}

	defer time.AfterFunc(drainTime, giveUp).Stop()
	wg.Wait()
	err := r.writer.Close(writing)
	switch {
	case ctx.Err() == nil:
		return context.Cause(reading)
	case errors.Is(err, context.Canceled):
		err = fmt.Errorf("the server did not answer within %v, so the last readings may not be stored", drainTime)
	}
	return errors.Join(err, r.printStatus(out))
}

// carry writes a link's readings until they end. While the Writer is full it
// waits, and the link's stream drops what it has no room for. An error ends the
// whole run, and no one link can cause that.
func (r *collectRun) carry(reading, writing context.Context, l *collectedLink) error {
	if !r.await(reading, l) {
		return nil
	}
	for batch := range l.stream.Samples() {
		err := r.writer.Write(writing, l.name(), batch)
		refusal, refused := errors.AsType[*client.RefusalError](err)
		if !refused {
			if err != nil {
				return err
			}
			continue
		}
		r.report(l, errors.New(refusal.Message))
		if refusal.Code == codes.NotFound {
			r.change(l.name(), func(s *collectedState) { s.ready = false })
			if !r.await(reading, l) {
				return nil
			}
		}
	}
	return nil
}

// await returns true once the link is ready, or false if ctx ends first.
func (r *collectRun) await(ctx context.Context, l *collectedLink) bool {
	for delay := 250 * time.Millisecond; !r.state(l).ready; delay = min(2*delay, 30*time.Second) {
		err := r.prepare(ctx, l)
		if err == nil {
			break
		}
		if ctx.Err() == nil {
			r.report(l, err)
		}
		select {
		case <-time.After(delay):
		case <-ctx.Done():
			return false
		}
	}
	return true
}

func (r *collectRun) prepare(ctx context.Context, l *collectedLink) error {
	if err := l.askSpeed(ctx); err != nil {
		return err
	}
	link, created, err := l.ensure(ctx, r.client)
	if err != nil {
		return err
	}
	r.change(l.name(), func(s *collectedState) {
		*s = collectedState{ready: true, slots: link.GetStatus().GetNextSlot(), leftOut: readingsLeftOut(link.GetStatus().GetCounts())}
	})
	r.log.Info("link is ready", "link", l.name(), "created", created,
		"capacity", exactly(quantity.BitsPerSecond, link.GetSettings().GetCapacityBitsPerSecond()))
	return nil
}

func (r *collectRun) state(l *collectedLink) (state collectedState) {
	r.change(l.name(), func(s *collectedState) { state = *s })
	return state
}

func (r *collectRun) change(link string, f func(*collectedState)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if s := r.states[link]; s != nil {
		f(s)
	}
}

// report logs a link's trouble, if that has changed.
func (r *collectRun) report(l *collectedLink, err error) {
	r.change(l.name(), func(s *collectedState) {
		if s.trouble != err.Error() {
			s.trouble = err.Error()
			r.log.Warn("link is not being stored", "link", l.name(), "error", s.trouble)
		}
	})
}

func (r *collectRun) acknowledged(ack *client.IngestResponse) {
	r.change(ack.GetLink(), func(s *collectedState) {
		if s.trouble != "" && ack.GetNextSlot() > s.slots {
			s.trouble = ""
			r.log.Info("link is being stored again", "link", ack.GetLink())
		}
		if s.slots = ack.GetNextSlot(); readingsLeftOut(ack.GetCounts()) > s.leftOut && !s.warned {
			s.warned = true
			r.log.Warn("the server left out a reading; if qbound link get counts more, check the target's clock", "link", ack.GetLink())
		}
	})
}

func readingsLeftOut(c *client.SampleCounts) uint64 { return c.GetLate() + c.GetRefused() }

func (r *collectRun) logTarget(s device.Status) {
	if log := r.log.With("target", r.names[s.Target], "interval", s.Interval); s.Err != nil {
		log.Warn("target is failing", "error", s.Err.Error())
	} else {
		log.Info("target is answering")
	}
}
