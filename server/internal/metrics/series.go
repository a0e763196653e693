package metrics

import (
	"context"
	"io"
	"iter"
	"slices"
	"strconv"

	"google.golang.org/protobuf/types/known/wrapperspb"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
)

// chunkBytes is about how much is written at once.
const chunkBytes = 32 << 10

// series gathers and writes the links' series, for one scrape.
//
// Prometheus's client would build and sort a message for each, and a fleet has millions. This
// reads one link at a time into a column for each family, and then writes those a chunk at a time.
type series struct {
	format  format
	brief   bool
	columns []*column
	current *column // the one that add adds to

	identities [][]byte // of each link so far
	backlog    float64  // of them all
	// probabilities has the label of each that has been seen. Links nearly all ask for the same few.
	probabilities map[float64]string

	chunk []byte
}

func newSeries(f format, wanted selection) *series {
	s := &series{format: f, brief: wanted.brief, probabilities: map[float64]string{}}
	for i, family := range families {
		if wanted.has(family.name) && (family.brief || !wanted.brief) {
			s.columns = append(s.columns, &column{family: &families[i], indexes: map[labelSet]int{}})
		}
	}
	return s
}

// gather reads the links afresh, so that no series outlives what it describes. It stops as soon
// as ctx ends.
func (s *series) gather(ctx context.Context, links iter.Seq[*qboundv1.Link]) {
	for m := range links {
		if ctx.Err() != nil {
			return
		}
		l := linkOf(m)
		s.identities, s.backlog = append(s.identities, l.identity(s.format)), s.backlog+l.backlog()
		for _, c := range s.columns {
			if l.stage >= c.from {
				s.current = c
				c.series(s, l)
			}
		}
	}
}

// write sends each family that has series. It fails as soon as ctx ends.
func (s *series) write(ctx context.Context, w io.Writer) error {
	for _, c := range s.columns {
		size := 0
		if s.format == protobuf { // where a family begins with its size
			for p := range c.points() {
				size += fieldSize(metricSize(c.family, s.identities[p.link], p.labels))
			}
		}
		if len(c.data) > 0 {
			s.chunk = s.format.appendHeader(s.chunk, c.family, size)
		}
		for p := range c.points() {
			s.chunk = s.format.appendSeries(s.chunk, c.family, s.identities[p.link], p)
			if len(s.chunk) < chunkBytes {
				continue
			}
			if err := s.flush(ctx, w); err != nil {
				return err
			}
		}
	}
	return s.flush(ctx, w)
}

func (s *series) flush(ctx context.Context, w io.Writer) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	_, err := w.Write(s.chunk)
	s.chunk = s.chunk[:0]
	return err
}

// add adds a series of the current family and link, given the values of the family's labels.
func (s *series) add(v float64, labels ...string) {
	var set labelSet
	copy(set[:], labels)
	s.current.add(len(s.identities)-1, set, v)
}

// choice adds 1 if a label's value holds, and otherwise 0, which the brief set leaves out.
func (s *series) choice(holds bool, label string) {
	if holds || !s.brief {
		s.add(oneIf(holds), label)
	}
}

// optional adds v divided by per, unless it is unknown.
func (s *series) optional(v *wrapperspb.DoubleValue, per float64, labels ...string) {
	if v != nil {
		s.add(v.GetValue()/per, labels...)
	}
}

// bracket adds both ends of b, each divided by per. The family's labels are the bound, and then
// any that are not empty of the model and the probability.
func (s *series) bracket(b *qboundv1.Bracket, per float64, model, probability string) {
	if b != nil {
		s.add(b.GetLower()/per, "lower", model, probability)
		s.add(b.GetUpper()/per, "upper", model, probability)
	}
}

// labelled returns quantiles, each with the label of its probability. A link may ask for one
// twice, but a series must not be repeated.
func labelled[Q interface{ GetQuantile() float64 }](s *series, quantiles []Q) iter.Seq2[string, Q] {
	return func(yield func(string, Q) bool) {
		for i, q := range quantiles {
			p := q.GetQuantile()
			repeated := slices.ContainsFunc(quantiles[:i], func(earlier Q) bool { return earlier.GetQuantile() == p })
			if !repeated && !yield(s.probability(p), q) {
				return
			}
		}
	}
}

func (s *series) probability(p float64) string {
	label, ok := s.probabilities[p]
	if !ok {
		label = strconv.FormatFloat(p, 'g', -1, 64)
		s.probabilities[p] = label
	}
	return label
}
