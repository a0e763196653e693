package link

import (
	"cmp"
	"context"
	"math"

	"google.golang.org/protobuf/proto"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/wire"
	"github.com/qbound/qbound/solver/traffic"
)

const (
	defaultSizePeriods = 10
	maxSizeSlots       = 1 << 22
)

// Size finds the least capacity or buffer for a link's latest closed periods.
// Samples that are no longer retained count as unknown.
func (n *Node) Size(ctx context.Context, req *qboundv1.SizeLinkRequest) (*qboundv1.SizeLinkResponse, error) {
	def, err := n.existing(ctx, req.GetName())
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
	periods := cmp.Or(uint64(req.GetPeriods()), min(defaultSizePeriods, maxSizeSlots/def.slots))
	if periods*def.slots > maxSizeSlots {
		return nil, wire.Invalid("periods", "%d make %d slots, and the limit is %d", periods, periods*def.slots, maxSizeSlots)
	}

	if err := n.Solves.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer n.Solves.Release(1)
	head, err := n.readHead(ctx, def.id(), nil)
	if err != nil {
		return nil, err
	}
	closed := head.message.GetNextSlot() / def.slots
	if periods = min(periods, closed); periods == 0 {
		return nil, wire.Invalid("name", "link %q has no closed period yet", def.name())
	}
	first, s := (closed-periods)*def.slots, scanner{log: n.Journal.Segments, id: def.id(), last: head.sequence}
	if err := s.seek(ctx, first); err != nil {
		return nil, err
	}
	w, err := s.read(ctx, first, periods*def.slots, nil)
	if err != nil {
		return nil, err
	}
	trace, err := w.trace(settings.Settings)
	if err != nil {
		return nil, err
	}
	sizing, err := trace.Size(ctx, question)
	if err != nil {
		return nil, err
	}
	return &qboundv1.SizeLinkResponse{Size: settings.Sizing(question, sizing, w.resolution), FirstPeriod: uint32(closed - periods)}, nil
}

// trace returns w as a trace of its own, from slot 0.
func (w *window) trace(s traffic.Settings) (*traffic.Trace, error) {
	t, err := traffic.NewTrace(s)
	for from, to := 0, 0; err == nil && to <= len(w.bits); to++ {
		if to == len(w.bits) || math.IsNaN(w.bits[to]) {
			err = t.Add(traffic.Batch{FirstSlot: uint64(from), Bits: w.bits[from:to]})
			from = to + 1
		}
	}
	return t, err
}
