//go:build unix

package network

import (
	"errors"
	"fmt"
	"syscall"
	"testing"
	"time"
)

// processorTime returns how much of it work takes.
func processorTime(work func() error) (time.Duration, error) {
	var before, after syscall.Rusage
	err := errors.Join(syscall.Getrusage(syscall.RUSAGE_SELF, &before), work(), syscall.Getrusage(syscall.RUSAGE_SELF, &after))
	return time.Duration(after.Utime.Nano() + after.Stime.Nano() - before.Utime.Nano() - before.Stime.Nano()), err
}

// BenchmarkCorrelated reports the processor time of the correlated model over that of the replay.
func BenchmarkCorrelated(b *testing.B) {
	const slots = 50_000
	for _, c := range []struct{ load, buffer float64 }{{0.5, 2}, {0.7, 10}, {0.7, 50}, {0.9, 50}} {
		b.Run(fmt.Sprintf("load=%v,buffer=%v", c.load, c.buffer), func(b *testing.B) {
			_, l, err := threeInARow(slots, c.load, c.buffer).arrange()
			if err != nil {
				b.Fatal(err)
			}
			var models, replays time.Duration
			for b.Loop() {
				replay, failed := processorTime(func() error { _, _, err := l.replay(b.Context(), slots); return err })
				model, err := processorTime(func() error { _, err := l.correlated(b.Context(), slots); return err })
				if err := errors.Join(failed, err); err != nil {
					b.Fatal(err)
				}
				models, replays = models+model, replays+replay
			}
			b.ReportMetric(float64(models)/float64(replays), "times-replay")
		})
	}
}
