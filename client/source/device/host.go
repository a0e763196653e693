package device

import (
	"context"
	"iter"
	"time"

	"github.com/qbound/qbound/client"
)

// Host is this machine's network interfaces, on Linux. It needs no privilege.
type Host struct{}

func (Host) checkCounter(c Counter) error { return checkPlain(c) }

// ReadHost yields the readings of one of this host's counters, [InOctets] or
// [OutOctets], until ctx ends. An error is the last thing yielded; the end of
// ctx is not one.
func ReadHost(ctx context.Context, iface, name string, interval time.Duration) iter.Seq2[*client.Samples, error] {
	return func(yield func(*client.Samples, error) bool) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		c := Collector{Notify: func(s Status) {
			if s.Err != nil {
				cancel()
			}
		}}
		stream, err := c.Add(interval, Counter{Target: Host{}, Interface: iface, Name: name})
		if err != nil {
			yield(nil, err)
			return
		}
		go c.Run(ctx)
		for batch := range stream.Samples() {
			if !yield(batch, nil) {
				cancel()
				<-stream.ended
				return
			}
		}
		if err := c.Status()[0].LastErr; err != nil {
			yield(nil, err)
		}
	}
}
