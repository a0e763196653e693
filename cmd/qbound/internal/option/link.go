package option

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/render"
	"github.com/qbound/qbound/cmd/qbound/internal/usage"
	"github.com/qbound/qbound/internal/defaults"
	"github.com/qbound/qbound/internal/wording"
)

// Settings returns the settings of a link that has only what s was given.
func (s *Set) Settings() (*client.Settings, error) {
	link, err := s.NewLink("")
	return link.GetSettings(), err
}

// NewLink returns a link that has only what s was given.
func (s *Set) NewLink(name string) (*client.Link, error) {
	// Reports echo their settings, and have these fields even when they are zero.
	settings := &client.Settings{Slot: durationpb.New(0), Period: durationpb.New(0), Solver: new(client.SolverOptions)}
	if s.groups&Detail != 0 {
		settings.Detail = new(client.Detail)
	}
	settings.BufferUnknown = s.HasCounts() // unless a buffer is given
	return s.finish(&target{link: &client.Link{Name: name, Settings: settings}})
}

// HasCounts reports whether s names a column of a device's drops or peak queue,
// which can decide a verdict with no buffer.
func (s *Set) HasCounts() bool { return s.Has("drops-column") || s.Has("peak-queue-column") }

// RequireQueue is [Set.Require] for the capacity, and for the buffer unless a
// device's counts stand in for it.
func (s *Set) RequireQueue() error {
	if s.HasCounts() {
		return s.Require("capacity")
	}
	return s.Require("capacity", "buffer")
}

// Overlay returns a copy of link, with whatever s was given in place of its own.
func (s *Set) Overlay(link *client.Link) (*client.Link, error) {
	return s.finish(&target{link: proto.CloneOf(link), hasCapacity: true})
}

// finish applies s, and then the rules that hold between settings.
func (s *Set) finish(t *target) (*client.Link, error) {
	if err := s.apply(t); err != nil {
		return nil, err
	}
	settings := t.link.GetSettings()
	quantile, limitsDelay := render.DelayQuantile(settings.GetObjective())
	if s.implies("response-time") && settings.GetTransmissionTime() != nil {
		detailOf(settings).ResponseTime = true
	}
	if s.Has("drops-column") {
		settings.DropsCounter = "the column " + wording.Quote(t.reading.DropsColumn)
		// Where drops are unknown, the server could not tell this for itself.
		settings.CarriedLoad = settings.GetCarriedLoad() || !settings.GetOfferedLoad()
	}
	// A table shows the wait at the objective's quantile, so reports must have it.
	if limitsDelay && s.groups&Detail != 0 {
		detail := detailOf(settings)
		if len(detail.Quantiles) == 0 {
			detail.Quantiles = defaults.Quantiles()
		}
		if !slices.Contains(detail.Quantiles, quantile) {
			detail.Quantiles = append(detail.Quantiles, quantile)
		}
	}
	switch {
	case strings.EqualFold(s.Text("aqm"), "none") && s.Has("red-curve"):
		return nil, usage.Flagf("red-curve", "has no effect with {aqm=none}; drop one")
	case s.Has("delay-quantile") && !limitsDelay:
		return nil, usage.Flagf("delay-quantile", "applies only to a limit on delay; add {max-delay} or {max-traffic-delay}")
	case settings.GetDetail().GetHeadroom() && settings.GetObjective() == nil:
		return nil, usage.Flagf("headroom", "needs an objective; add {max-loss}, {max-traffic-delay} or {max-delay}")
	case settings.GetDetail().GetResponseTime() && showModels(t.link) == "correlated":
		return nil, usage.Flagf("response-time", "only the independent model has it; add that to {models}")
	}
	return t.link, nil
}

// implies reports whether a setting that was not given follows from one that was.
func (s *Set) implies(name string) bool {
	return name == "response-time" && !s.Has(name) && s.Has("transmission")
}

func detailOf(s *client.Settings) *client.Detail {
	if s.Detail == nil {
		s.Detail = new(client.Detail)
	}
	return s.Detail
}

// shown writes the setting's value in a link. A default is written alike whether
// or not it is spelled out.
func (row *setting) shown(link *client.Link) string {
	unset := "none"
	if row.form.kind == boolean {
		unset = "false"
	}
	return cmp.Or(row.form.show(link, row.path), row.byDefault, unset)
}

// Agree returns a usage error if s was given anything other than what link has.
func (s *Set) Agree(link *client.Link) error {
	want, err := s.Overlay(link)
	if err != nil {
		return err
	}
	const update = "leave it out, or change the link with qbound link update"
	differs := func(name, has, wants, mend string) error {
		return usage.Flagf(name, "link %q has %s, not %s; %s", link.GetName(), has, wants, mend)
	}
	for _, row := range table {
		if row.form.show == nil || !s.Has(row.name) && !s.implies(row.name) {
			continue
		}
		switch has, wants := row.shown(link), row.shown(want); {
		case has == wants:
		case row.fixed:
			return differs(row.name, has, wants, "not even qbound link update can change that, so leave it out or use another link")
		default:
			return differs(row.name, has, wants, update)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(want.GetLabels())) {
		has, ok := link.GetLabels()[key]
		if !ok {
			return usage.Flagf("label", "link %q has no label %q; %s", link.GetName(), key, update)
		}
		if wants := want.GetLabels()[key]; has != wants {
			return differs("label", strconv.Quote(key+"="+has), strconv.Quote(key+"="+wants), update)
		}
	}
	return nil
}

// Changes returns the paths of the fields in which a link has changed, as an update
// names them. It refuses a change to a setting that a link keeps for good.
func Changes(before, after *client.Link) ([]string, error) {
	paths := changedFields(before.ProtoReflect(), after.ProtoReflect())
	for _, row := range table {
		if row.fixed && slices.Contains(paths, row.path) {
			return nil, usage.Flagf(row.name, "cannot change once a link exists; create another link")
		}
	}
	return paths, nil
}

// changedFields returns the paths of the fields in which two messages differ. It
// looks inside a link's settings, since some of those cannot be set.
func changedFields(before, after protoreflect.Message) (paths []string) {
	fields := before.Descriptor().Fields()
	for i := range fields.Len() {
		field := fields.Get(i)
		switch a, b := before.Get(field), after.Get(field); {
		case field.Name() == "settings":
			for _, path := range changedFields(a.Message(), b.Message()) {
				paths = append(paths, "settings."+path)
			}
		case !a.Equal(b) || before.Has(field) != after.Has(field):
			paths = append(paths, string(field.Name()))
		}
	}
	return paths
}
