package link

import (
	"crypto/sha256"
	"encoding/hex"
	"strings"
	"time"
	"unicode"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/durationpb"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/storagepb"
	"github.com/qbound/qbound/server/internal/wire"
)

// The limits on a link. Those on cells and points keep its checkpoints and
// reports within one record of the journal.
const (
	maxText        = 256
	maxLabels      = 32
	maxPeriodSlots = 1 << 20
	maxUnitCells   = 1 << 14
	maxCells       = 1 << 16
	maxPoints      = 1 << 11
)

// A definition is one revision of a name: a link, or the fact that it was
// deleted. It never changes.
type definition struct {
	*storagepb.Definition
	key      string
	revision uint64
	written  time.Time
	slot     time.Duration
	slots    uint64 // in a period
}

// keyOf returns a name's key in the journal. It is a hash, so no name can be
// read as a pattern or reach another's records.
func keyOf(name string) string {
	sum := sha256.Sum256([]byte(name))
	return hex.EncodeToString(sum[:20])
}

func newDefinition(m *storagepb.Definition, key string, revision uint64, written time.Time) *definition {
	d := &definition{Definition: m, key: key, revision: revision, written: written}
	if s := m.GetLink().GetSettings(); s != nil {
		d.slot = s.GetSlot().AsDuration()
		d.slots = uint64(s.GetPeriod().AsDuration() / d.slot)
	}
	return d
}

func decodeDefinition(r *journal.Record) (*definition, error) {
	m := new(storagepb.Definition)
	if err := r.Decode(nil, m); err != nil {
		return nil, err
	}
	return newDefinition(m, r.Key, r.Sequence, r.Time), nil
}

func (d *definition) exists() bool { return d != nil && d.GetLink() != nil }
func (d *definition) id() string   { return d.GetLink().GetId() }
func (d *definition) name() string { return d.GetLink().GetName() }

func (d *definition) staleAfter() time.Duration {
	if after := d.GetLink().GetStaleAfter().AsDuration(); after > 0 {
		return after
	}
	return max(time.Minute, 3*d.slot)
}

func (d *definition) has(labels map[string]string) bool {
	for key, want := range labels {
		if got, ok := d.GetLink().GetLabels()[key]; !ok || got != want {
			return false
		}
	}
	return true
}

// normalize checks a link from a request, fills in its defaults, and clears what
// is not stored.
func normalize(l *qboundv1.Link) error {
	if err := checkName("link.name", l.GetName()); err != nil {
		return err
	}
	if err := checkLabels("link.labels", l.GetLabels()); err != nil {
		return err
	}
	if l.GetStartTime() != nil && !l.GetStartTime().IsValid() {
		return wire.Invalid("link.start_time", "it is not a time from the year 1 to 9999")
	}
	if after, err := wire.ReadDuration("link.stale_after", l.GetStaleAfter()); err != nil {
		return err
	} else if after < 0 {
		return wire.Invalid("link.stale_after", "%v is negative", after)
	}
	l.Revision, l.Status = 0, nil
	discardUnknown(l.ProtoReflect())

	m := l.GetSettings()
	if slot := m.GetSlot().AsDuration(); slot > 0 && m.GetPeriod().AsDuration() == 0 {
		m.Period = durationpb.New((1 + (time.Minute-1)/slot) * slot)
	}
	s, err := wire.ReadSettings(m)
	switch {
	case err != nil:
		return wire.Within("link", err)
	case s.VariableService:
		return wire.Invalid("link.settings.variable_service", "a link needs a constant capacity")
	case len(m.GetModels()) > 2:
		return wire.Invalid("link.settings.models", "there are %d, and the limit is 2", len(m.GetModels()))
	case s.Period/s.Slot > maxPeriodSlots:
		return wire.Invalid("link.settings.period", "%v is %d slots, and a link's limit is %d", s.Period, s.Period/s.Slot, maxPeriodSlots)
	case s.Solver.Unit > 0 && s.Buffer/s.Solver.Unit > maxUnitCells:
		return wire.Invalid("link.settings.solver.unit", "%v cuts the buffer into %.0f cells, and a link's limit is %d; use a larger unit, or none",
			s.Solver.Unit, s.Buffer/s.Solver.Unit, maxUnitCells)
	case s.Solver.MaxCells > maxCells:
		return wire.Invalid("link.settings.solver.max_cells", "%d is past a link's limit of %d", s.Solver.MaxCells, maxCells)
	case m.GetDetail().GetPoints() > maxPoints:
		return wire.Invalid("link.settings.detail.points", "%d is past a link's limit of %d", m.GetDetail().GetPoints(), maxPoints)
	}
	return nil
}

// discardUnknown drops the fields that this version does not know, which could
// be of any size.
func discardUnknown(m protoreflect.Message) {
	m.SetUnknown(nil)
	m.Range(func(f protoreflect.FieldDescriptor, v protoreflect.Value) bool {
		switch {
		case f.Message() == nil || f.IsMap():
		case f.IsList():
			for i := range v.List().Len() {
				discardUnknown(v.List().Get(i).Message())
			}
		default:
			discardUnknown(v.Message())
		}
		return true
	})
}

func checkName(field, name string) error {
	if name == "" {
		return wire.Invalid(field, "required")
	}
	return checkText(field, name)
}

func checkText(field, text string) error {
	if len(text) > maxText {
		return wire.Invalid(field, "it has %d bytes, and the limit is %d", len(text), maxText)
	}
	if strings.ContainsFunc(text, unicode.IsControl) {
		return wire.Invalid(field, "%q has a control character", text)
	}
	return nil
}

func checkLabels(field string, labels map[string]string) error {
	if len(labels) > maxLabels {
		return wire.Invalid(field, "there are %d, and the limit is %d", len(labels), maxLabels)
	}
	for key, value := range labels {
		if key == "" {
			return wire.Invalid(field, "a key is empty")
		}
		for _, text := range [...]string{key, value} {
			if err := checkText(field, text); err != nil {
				return err
			}
		}
	}
	return nil
}

// patch returns old with the fields at some paths taken from update.
func patch(old, update *qboundv1.Link, paths []string) (*qboundv1.Link, error) {
	patched, update := proto.CloneOf(old), proto.CloneOf(update)
	for _, path := range paths {
		to, from := patched.ProtoReflect(), update.ProtoReflect()
		names := strings.Split(path, ".")
		for i, name := range names {
			f := to.Descriptor().Fields().ByName(protoreflect.Name(name))
			switch last := i == len(names)-1; {
			case f == nil || !last && (f.Message() == nil || f.IsMap() || f.IsList()):
				return nil, wire.Invalid("update_mask", "%.100q is not a field of a link", path)
			case !last:
				to, from = to.Mutable(f).Message(), from.Get(f).Message()
			case from.Has(f):
				to.Set(f, from.Get(f))
			default:
				to.Clear(f)
			}
		}
	}
	patched.Id = old.GetId()
	if err := normalize(patched); err != nil {
		return nil, err
	}
	was, is := old.GetSettings(), patched.GetSettings()
	for field, same := range map[string]bool{
		"start_time":        proto.Equal(old.GetStartTime(), patched.GetStartTime()),
		"settings.slot":     proto.Equal(was.GetSlot(), is.GetSlot()),
		"settings.period":   proto.Equal(was.GetPeriod(), is.GetPeriod()),
		"settings.counters": max(was.GetCounters(), 1) == max(is.GetCounters(), 1),
	} {
		if !same {
			return nil, wire.Invalid("link."+field, "it cannot change, since stored samples depend on it; create another link")
		}
	}
	return patched, nil
}
