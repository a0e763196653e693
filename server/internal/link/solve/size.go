package solve

import (
	"cmp"
	"context"
	"math"

	"google.golang.org/protobuf/proto"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/internal/wording"
	"github.com/qbound/qbound/server/internal/link/store"
	"github.com/qbound/qbound/server/internal/share"
	"github.com/qbound/qbound/server/internal/wire"
	"github.com/qbound/qbound/solver/traffic"
)

const (
	defaultSizePeriods = 10
	maxSizeSlots       = 1 << 22
)

// Size finds the least capacity or buffer for a link's latest closed periods.
// Samples that are no longer retained count as unknown.
func (s *Solver) Size(ctx context.Context, req *qboundv1.SizeLinkRequest) (_ *qboundv1.SizeLinkResponse, err error) {
	def, err := s.store.Find(ctx, req.GetName())
	if err != nil {
		return nil, err
	}
	m := proto.CloneOf(def.GetLink().GetSettings())
	m.Objective, m.Detail = cmp.Or(req.GetObjective(), m.GetObjective()), nil
	settings, err := wire.ReadSettings(m)
	if err != nil {
		return nil, err
	}
	question, err := settings.ReadQuestion(&qboundv1.SizeRequest{Find: req.GetFind(), CurvePoints: req.GetCurvePoints()})
	if err != nil {
		return nil, err
	}
	periods := cmp.Or(uint64(req.GetPeriods()), min(defaultSizePeriods, maxSizeSlots/def.PeriodSlots))
	if periods*def.PeriodSlots > maxSizeSlots {
		return nil, wire.Invalid("periods", "%s make %s, and the limit is %s",
			wording.Number(periods), wording.Count(periods*def.PeriodSlots, "slot"), wording.Number(maxSizeSlots))
	}

	ctx, stop := s.whileDefined(ctx, def)
	defer stop()
	job := s.optional.Start(ctx)
	defer func() { err = job.End(err) }()
	leave, err := job.Enter()
	if err != nil {
		return nil, err
	}
	defer leave()
	head, err := s.store.ReadHead(ctx, def.ID(), nil)
	if err != nil {
		return nil, err
	}
	closed := uint64(def.ClosedPeriods(head.Message))
	periods = min(periods, closed)
	if periods == 0 {
		return nil, wire.Invalid("name", "link %q has no closed period yet", def.Name())
	}
	if _, err := job.Reserve(int64(periods*def.PeriodSlots) * share.BytesPerSlot); err != nil {
		return nil, err
	}
	first, segments := (closed-periods)*def.PeriodSlots, s.store.Scan(def.ID(), 0, head.Sequence)
	if err := segments.Seek(ctx, first); err != nil {
		return nil, err
	}
	w, err := segments.Read(ctx, first, periods*def.PeriodSlots)
	if err != nil {
		return nil, err
	}
	// What a port sent or counted says nothing of the port that has replaced it.
	skipped := uint64(0)
	if c := w.Counts; m.GetCarriedLoad() || len(c.DroppedBits)+len(c.DroppedPackets)+len(c.PeakQueue) > 0 {
		skipped = (w.SamePortFrom(m) - first + def.PeriodSlots - 1) / def.PeriodSlots
	}
	if skipped == periods {
		return nil, wire.Invalid("name", "link %q has no closed period since its capacity or buffer changed, and what it measured before is of the old port", def.Name())
	}
	trace, err := traceOf(settings.Settings, w, int(skipped*def.PeriodSlots))
	if err != nil {
		return nil, err
	}
	sizing, err := trace.Size(job, question)
	if err != nil {
		return nil, err
	}
	return &qboundv1.SizeLinkResponse{Size: settings.Sizing(question, sizing), FirstPeriod: uint32(closed - periods + skipped)}, nil
}

// traceOf returns w, less its first so many slots, as a trace of its own from slot 0.
// Each run of known slots is a batch, so the unknown ones are the gaps between.
func traceOf(s traffic.Settings, w *store.Window, skipped int) (*traffic.Trace, error) {
	t, err := traffic.NewTrace(s)
	for from, to := skipped, skipped; err == nil && to <= len(w.Bits); to++ {
		if to == len(w.Bits) || math.IsNaN(w.Bits[to]) {
			batch := w.Batch(from, to)
			batch.FirstSlot -= uint64(skipped)
			err = t.Add(batch)
			from = to + 1
		}
	}
	return t, err
}
