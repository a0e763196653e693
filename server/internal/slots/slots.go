// Package slots turns readings of counters into the volumes of slots.
package slots

import (
	"time"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/storagepb"
)

// Config describes a link.
type Config struct {
	Slot     time.Duration
	Capacity float64
	Counters int
	Start    time.Time
	Now      time.Time
	MaxGap   uint64
}

// Validate reports what is wrong with the readings of s, if anything.
func Validate(Config, *qboundv1.Samples) error { return nil }

// Convert takes a batch of readings.
func Convert(Config, *storagepb.Counters, *qboundv1.SampleCounts, *qboundv1.Samples) (stretches []*storagepb.Stretch, fresh bool) {
	return nil, false
}

// Finish ends the readings.
func Finish(Config, *storagepb.Counters, *qboundv1.SampleCounts) []*storagepb.Stretch { return nil }

// StartTime returns when slot 0 began.
func StartTime(*storagepb.Counters) time.Time { return time.Time{} }
