package journal

import (
	"context"
	"errors"
	"time"
)

// SeekInterval is how often to call Lease.SeekMajority.
const SeekInterval = 2 * time.Second

// SeekMajority moves the node to another NATS server, if its own cannot reach a majority of
// them. A server that is cut off from its peers still answers pings, so nothing else would.
func (l *Lease) SeekMajority(ctx context.Context) error {
	j := l.journal
	if j.embedded != nil || l.unexpired(l.probed.Load()) || !j.conn.IsConnected() || len(j.conn.Servers()) < 2 {
		return nil
	}
	// The trial writes may have failed only for lack of room.
	if err := j.leases.Confirm(ctx, probeKey); !errors.Is(err, ErrUnavailable) {
		return err
	}
	j.log.Warn("this NATS server reaches no majority, so another will be tried", "server", j.conn.ConnectedAddr())
	return j.conn.ForceReconnect()
}
