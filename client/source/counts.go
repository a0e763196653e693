package source

import (
	"math"
	"time"

	"github.com/qbound/qbound/client/source/internal/measure"
	"github.com/qbound/qbound/client/source/internal/table"
	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
)

// countColumns are the columns of a table that hold a device's own counts. Most
// tables have none.
type countColumns []*table.CountColumn

// read returns the current row's value in each column.
func (columns countColumns) read() ([]measure.Value, error) {
	if len(columns) == 0 {
		return nil, nil
	}
	values := make([]measure.Value, len(columns))
	for i, c := range columns {
		if err := c.Read(&values[i]); err != nil {
			return nil, err
		}
	}
	return values, nil
}

// volumes sets in counts, which must be unknown, those of a row that covers one step of time.
func (columns countColumns) volumes(counts *measure.Counts, values []measure.Value, step time.Duration) (err error) {
	for i, c := range columns {
		scale := measure.NewScale(c.Kind, step)
		if counts[c.Count], err = scale.Volume(&values[i]); err != nil {
			break
		}
	}
	return err
}

var readingKinds = [measure.NumCounts]qboundv1.ReadingKind{
	measure.DroppedOctets:  qboundv1.ReadingKind_READING_KIND_DROPPED_OCTETS,
	measure.DroppedPackets: qboundv1.ReadingKind_READING_KIND_DROPPED_PACKETS,
	measure.SentPackets:    qboundv1.ReadingKind_READING_KIND_SENT_PACKETS,
	measure.PeakQueue:      qboundv1.ReadingKind_READING_KIND_PEAK_QUEUE_OCTETS,
}

// addReadings makes readings of the counts in a row of counters.
func (columns countColumns) addReadings(p *point, out *batcher) error {
	for i, c := range columns {
		v := &p.counts[i]
		reading := &qboundv1.Reading{Time: int64(p.at), Kind: readingKinds[c.Count], Octets: v.Octets}
		switch {
		case c.Count != measure.PeakQueue && !v.Known:
			continue // a missed poll, which the next difference covers
		case c.Count != measure.PeakQueue:
		case !v.Known:
			// The next peak covers only its own step, so this one must be marked as unknown.
			reading.Discontinuity = true
		default:
			octets := math.Ceil(v.Amount.Float() / 8)
			if octets >= 1<<63 {
				return p.errorf("the peak queue is too large to count in bytes; correct it, or %s", measure.MarkUnknown)
			}
			reading.Octets = uint64(octets)
		}
		if err := out.addReading(reading); err != nil {
			return err
		}
	}
	return nil
}
