package link

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"iter"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/storagepb"
	"github.com/qbound/qbound/server/internal/wire"
)

const (
	defaultPageSize = 100
	maxPageSize     = 1000
	maxPageBytes    = 3 << 20
)

// lookUp reads a name's definition from the journal. It may say that there is no
// such link.
func (n *Node) lookUp(ctx context.Context, name string) (*definition, error) {
	r, err := n.Journal.Definitions.Last(ctx, keyOf(name))
	if err != nil {
		return &definition{key: keyOf(name)}, ignore(err, journal.ErrNotFound)
	}
	d, err := decodeDefinition(r)
	if err == nil {
		n.view.define(d)
	}
	return d, err
}

// existing is lookUp, for the name field of a request about a link that must exist.
func (n *Node) existing(ctx context.Context, name string) (*definition, error) {
	if err := checkName("name", name); err != nil {
		return nil, err
	}
	d, err := n.lookUp(ctx, name)
	if err != nil || !d.exists() {
		return nil, cmp.Or(err, notFound(name))
	}
	return d, nil
}

// redefine replaces a name's definition by what change makes of it, and returns
// the two.
func (n *Node) redefine(ctx context.Context, name string, change func(*definition) (*storagepb.Definition, error)) (old, changed *definition, err error) {
	for {
		if old, err = n.lookUp(ctx, name); err != nil {
			return nil, nil, err
		}
		m, err := change(old)
		if err != nil {
			return nil, nil, err
		}
		revision, err := n.Journal.Definitions.Append(ctx, old.key, old.revision, nil, m)
		if err == nil {
			changed = newDefinition(m, old.key, revision, time.Now())
			n.view.define(changed)
			return old, changed, nil
		} else if !errors.Is(err, journal.ErrConflict) {
			return nil, nil, err
		}
	}
}

// Create makes a link.
func (n *Node) Create(ctx context.Context, l *qboundv1.Link) (*qboundv1.Link, error) {
	l = proto.CloneOf(l)
	if err := normalize(l); err != nil {
		return nil, err
	}
	l.Id = rand.Text()
	d, err := n.add(ctx, &storagepb.Definition{Link: l, Created: timestamppb.Now()})
	if err != nil {
		return nil, err
	}
	return state{def: d}.describe(), nil
}

func (n *Node) add(ctx context.Context, m *storagepb.Definition) (*definition, error) {
	n.creating.Lock()
	defer n.creating.Unlock()
	name := m.GetLink().GetName()
	_, d, err := n.redefine(ctx, name, func(old *definition) (*storagepb.Definition, error) { return m, n.checkRoom(old, name) })
	return d, err
}

// checkRoom fails unless a link can be added under a name that is now old's.
func (n *Node) checkRoom(old *definition, name string) error {
	if old.exists() {
		return fail(ErrExists, "there is already a link %q", name)
	}
	if n.view.count() >= n.MaxLinks {
		return fail(ErrLimit, "the server has its limit of %d links; delete one, or raise the limit", n.MaxLinks)
	}
	return nil
}

// Get returns a link, with a status that covers every write acknowledged so far.
func (n *Node) Get(ctx context.Context, name string) (*qboundv1.Link, error) {
	d, err := n.existing(ctx, name)
	if err != nil {
		return nil, err
	}
	if _, err := n.readHead(ctx, d.id(), nil); err != nil {
		return nil, err
	}
	return n.describe(d), nil
}

// Update sets the fields of a link that are at some paths.
func (n *Node) Update(ctx context.Context, l *qboundv1.Link, paths []string) (*qboundv1.Link, error) {
	if err := checkName("link.name", l.GetName()); err != nil {
		return nil, err
	}
	if len(paths) == 0 {
		return nil, wire.Invalid("update_mask", `required; name the fields to set, such as "settings.buffer_bits"`)
	}
	_, d, err := n.redefine(ctx, l.GetName(), func(old *definition) (*storagepb.Definition, error) {
		if !old.exists() {
			return nil, notFound(l.GetName())
		}
		if l.GetRevision() != 0 && l.GetRevision() != old.revision {
			return nil, fail(ErrClash, "link %q is at revision %d, not %d; read it again", l.GetName(), old.revision, l.GetRevision())
		}
		patched, err := patch(old.GetLink(), l, paths)
		return &storagepb.Definition{Link: patched, Created: old.GetCreated()}, err
	})
	if err != nil {
		return nil, err
	}
	return n.describe(d), nil
}

// Delete removes a link and its records.
func (n *Node) Delete(ctx context.Context, name string) error {
	if err := checkName("name", name); err != nil {
		return err
	}
	old, _, err := n.redefine(ctx, name, func(old *definition) (*storagepb.Definition, error) {
		if !old.exists() {
			return nil, notFound(name)
		}
		return &storagepb.Definition{}, nil
	})
	if err != nil {
		return err
	}
	n.logFailure(n.purge(ctx, old.id()), "a deleted link's records will go later", "link", name)
	return nil
}

func (n *Node) purge(ctx context.Context, id string) error {
	j := n.Journal
	return errors.Join(j.Segments.Purge(ctx, id, 0), j.Checkpoints.Purge(ctx, id, 0), j.Results.Purge(ctx, id, 0))
}

// List returns a page of links.
func (n *Node) List(ctx context.Context, req *qboundv1.ListLinksRequest) (*qboundv1.ListLinksResponse, error) {
	size := int(cmp.Or(req.GetPageSize(), defaultPageSize))
	if size > maxPageSize {
		return nil, wire.Invalid("page_size", "%d is past the limit of %d", size, maxPageSize)
	}
	after, err := base64.RawURLEncoding.DecodeString(req.GetPageToken())
	if err != nil {
		return nil, wire.Invalid("page_token", "it is not one that the server gave")
	}
	if err := checkLabels("labels", req.GetLabels()); err != nil {
		return nil, err
	}
	if err := n.catchUp(ctx); err != nil {
		return nil, err
	}
	states := slices.DeleteFunc(n.view.states(), func(s state) bool { return s.def.name() <= string(after) || !s.def.has(req.GetLabels()) })
	slices.SortFunc(states, func(a, b state) int { return strings.Compare(a.def.name(), b.def.name()) })

	page, bytes := &qboundv1.ListLinksResponse{}, 0
	for i, s := range states {
		if i == size || bytes > maxPageBytes {
			page.NextPageToken = base64.RawURLEncoding.EncodeToString([]byte(states[i-1].def.name()))
			break
		}
		page.Links = append(page.Links, s.describe())
		bytes += proto.Size(page.Links[i])
	}
	return page, nil
}

// Links returns every link as this node last heard of it, in no order.
func (n *Node) Links() iter.Seq[*qboundv1.Link] {
	return func(yield func(*qboundv1.Link) bool) {
		for _, s := range n.view.states() {
			if !yield(s.describe()) {
				return
			}
		}
	}
}

func (n *Node) describe(d *definition) *qboundv1.Link {
	s := n.view.stateOf(n.view.withID(d.id()))
	s.def = d
	return s.describe()
}

// describe returns the link as the API shows it.
func (s state) describe() *qboundv1.Link {
	l, head := proto.CloneOf(s.def.GetLink()), s.head.message
	l.Revision = s.def.revision
	l.Status = &qboundv1.LinkStatus{
		NextSlot:        head.GetNextSlot(),
		ClosedPeriods:   max(s.closed(), s.reported()),
		ReportedPeriods: s.reported(),
		DataAge:         durationpb.New(s.age()),
		Stale:           s.isStale(),
		Counts:          cmp.Or(head.GetCounts(), &qboundv1.SampleCounts{}),
		Latest:          proto.CloneOf(s.result.message.GetReport()),
	}
	for _, m := range [...]*qboundv1.ModelReport{l.Status.Latest.GetIndependent(), l.Status.Latest.GetCorrelated()} {
		if m != nil {
			m.Gmin, m.Gcur, m.Gmax, m.Departures, m.Losses = nil, nil, nil, nil, nil
		}
	}
	return l
}
