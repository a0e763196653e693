package source

import (
	"errors"
	"io"
	"time"

	"github.com/qbound/qbound/client/source/internal/measure"
	"github.com/qbound/qbound/client/source/internal/report"
	"github.com/qbound/qbound/client/source/internal/table"
	"github.com/qbound/qbound/internal/advice"
)

// untimedRows makes one slot of each row of a table.
type untimedRows struct {
	table  *table.Table
	values *table.Values
	counts countColumns
	labels *table.Labels
	slot   time.Duration
	scale  measure.Scale
	out    *batcher

	rows         int64 // read so far, off the fast path
	shape        *shape
	firstUnknown int64 // the line of the first row with no value, or zero
}

func (r *Reader) openUntimedRows(t *table.Table, values *table.Values) error {
	kind, slot := r.options.Values.kind(), r.options.Slot
	if slot == 0 && kind.IsRate() {
		return report.OptionsErrorf("it has no times to show how long each rate lasted").Mendf("{pass} {slot}, such as 10ms, with the time between its rows")
	}
	rows := &untimedRows{table: t, values: values, counts: r.counts, slot: slot, scale: measure.NewScale(kind, slot), out: &r.out}
	rows.labels, rows.shape = t.Labels(), &shape{kind: kind, named: values.NamesCounter()}
	r.stages, r.run = append(r.stages, rows.account, rows.labels.Account, rows.shape.account), rows.run
	return nil
}

var errAllMissing = advice.Errorf("it has no samples, only empty cells").Mendf("{pass} {column} with a column that has numbers")

func (r *untimedRows) run() (err error) {
	for err == nil {
		if err = r.readRow(); err == nil {
			err = r.readWholeNumbers()
		}
		if err == nil {
			err = r.labels.AtEnd(r.table.Advance())
		}
	}
	switch {
	case !errors.Is(err, io.EOF):
		return err
	case !r.out.anyKnown():
		return errAllMissing
	}
	return nil
}

func (r *untimedRows) readRow() error {
	var v measure.Value
	if err := r.values.Read(&v); err != nil {
		return err
	}
	bits, err := r.scale.Volume(&v)
	if err != nil {
		return report.AtLine(r.table.Line(), err)
	}
	r.rows++
	if err := r.labels.Check(time.Duration(r.rows), true); err != nil { // its number stands for its time
		return err
	}
	r.shape.addVolumes(bits)
	if r.firstUnknown == 0 && !v.Known {
		r.firstUnknown = r.table.Line()
	}
	if len(r.counts) == 0 {
		return r.out.close(bits)
	}
	values, err := r.counts.read()
	if err != nil {
		return err
	}
	counts := measure.UnknownCounts()
	if err := r.counts.volumes(&counts, values, r.slot); err != nil {
		return report.AtLine(r.table.Line(), err)
	}
	return r.out.closeWith(bits, &counts)
}

// readWholeNumbers takes the fast path as far as it goes.
func (r *untimedRows) readWholeNumbers() error {
	room, err := r.out.room()
	if err != nil {
		return err
	}
	n := r.values.ReadWhole(room, &r.scale)
	r.shape.addVolumes(room[:n]...)
	r.out.extend(n)
	return nil
}

func (r *untimedRows) account(a *report.Account) {
	if r.firstUnknown > 0 {
		a.Warnf("line %d is NaN or empty; its slot, and any later one like it, is unknown and not zero", r.firstUnknown)
	}
}
