package store

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"time"

	"google.golang.org/protobuf/proto"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/internal/defaults"
	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/storagepb"
)

// maxGapPeriods is the most periods in one gap that each get a report.
const maxGapPeriods = 100_000

// A Definition is one revision of a name: a link, or a tombstone that says that
// it was deleted. It never changes.
type Definition struct {
	*storagepb.Definition
	// Revision is its sequence in the journal, or zero if the name has no record.
	Revision    uint64
	Slot        time.Duration
	PeriodSlots uint64

	brief   *qboundv1.Link // the link without its burst profile
	key     string
	written time.Time
}

// keyOf returns a name's key in the journal. It is a hash, so no name can be
// read as a pattern or reach another's records.
func keyOf(name string) string {
	sum := sha256.Sum256([]byte(name))
	return hex.EncodeToString(sum[:20])
}

func newDefinition(m *storagepb.Definition, key string, revision uint64, written time.Time) *Definition {
	d := &Definition{Definition: m, brief: m.GetLink(), key: key, Revision: revision, written: written}
	if s := m.GetLink().GetSettings(); s != nil {
		d.Slot = s.GetSlot().AsDuration()
		d.PeriodSlots = uint64(s.GetPeriod().AsDuration() / d.Slot)
	}
	if len(d.profile()) > 0 {
		d.brief = proto.CloneOf(d.brief)
		d.brief.Settings.BurstProfile = nil
	}
	return d
}

// DecodeDefinition reads a record of the log of definitions.
func DecodeDefinition(r *journal.Record) (*Definition, error) {
	m := new(storagepb.Definition)
	if err := r.Decode(nil, m); err != nil {
		return nil, err
	}
	return newDefinition(m, r.Key, r.Sequence, r.Time), nil
}

// Exists reports whether d is a link. It may be called on nil.
func (d *Definition) Exists() bool { return d != nil && d.GetLink() != nil }

// ID returns the key of the link's other records. A link that is deleted and
// created again has another.
func (d *Definition) ID() string { return d.GetLink().GetId() }

// Written returns when this revision was stored.
func (d *Definition) Written() time.Time { return d.written }

// Name returns the link's name.
func (d *Definition) Name() string { return d.GetLink().GetName() }

// Settings returns the link's settings without the burst profile, which is too large
// to repeat in every segment and list. The caller must not change them.
func (d *Definition) Settings() *qboundv1.Settings { return d.brief.GetSettings() }

// WithProfile returns some settings of the link with its burst profile, if it has one.
// It leaves s as it is.
func (d *Definition) WithProfile(s *qboundv1.Settings) *qboundv1.Settings {
	if len(d.profile()) > 0 {
		s = proto.CloneOf(s)
		s.BurstProfile = d.profile()
	}
	return s
}

func (d *Definition) profile() []byte { return d.GetLink().GetSettings().GetBurstProfile() }

// ClosedPeriods returns how many whole periods the slots up to a head make.
func (d *Definition) ClosedPeriods(head *storagepb.Head) uint32 {
	return uint32(head.GetNextSlot() / d.PeriodSlots)
}

// LongGap returns the most slots that a gap may have, for each period in it to get a report.
func (d *Definition) LongGap() uint64 { return (maxGapPeriods+1)*d.PeriodSlots - 1 }

// StaleAfter returns how long the link may go without samples before it is stale.
func (d *Definition) StaleAfter() time.Duration {
	if after := d.GetLink().GetStaleAfter().AsDuration(); after > 0 {
		return after
	}
	return defaults.StaleAfter(d.Slot)
}

// HasLabels reports whether the link has all of these labels.
func (d *Definition) HasLabels(labels map[string]string) bool {
	for key, want := range labels {
		if got, ok := d.GetLink().GetLabels()[key]; !ok || got != want {
			return false
		}
	}
	return true
}

// ReadDefinition returns a name's last revision. If no link has the name, that is
// no error, and the definition's Exists is false.
func (s *Store) ReadDefinition(ctx context.Context, name string) (*Definition, error) {
	return s.readDefinition(ctx, keyOf(name))
}

func (s *Store) readDefinition(ctx context.Context, key string) (*Definition, error) {
	if err := s.Journal.Definitions.Confirm(ctx, key); err != nil {
		return nil, err
	}
	r, err := s.Journal.Definitions.Last(ctx, key)
	if err != nil {
		return &Definition{key: key}, journal.IgnoreNotFound(err)
	}
	d, err := DecodeDefinition(r)
	if err == nil {
		s.View.define(d)
	}
	return d, err
}

// Find is ReadDefinition for the name field of a request, whose link must exist.
func (s *Store) Find(ctx context.Context, name string) (*Definition, error) {
	if err := CheckName("name", name); err != nil {
		return nil, err
	}
	d, err := s.ReadDefinition(ctx, name)
	if err != nil {
		return nil, err
	}
	if !d.Exists() {
		return nil, NotFound(name)
	}
	return d, nil
}

// WriteDefinition stores m as the revision after old, and returns it.
func (s *Store) WriteDefinition(ctx context.Context, old *Definition, m *storagepb.Definition) (*Definition, error) {
	revision, err := s.Journal.Definitions.Append(ctx, old.key, old.Revision, nil, m)
	if err != nil {
		return nil, err
	}
	d := newDefinition(m, old.key, revision, time.Now())
	s.View.define(d)
	return d, nil
}
