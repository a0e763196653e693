package journal

import (
	"bytes"
	"encoding/base64"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"

	"github.com/qbound/qbound/internal/defaults"
	"github.com/qbound/qbound/server/internal/journal/filestore"
	"github.com/qbound/qbound/server/internal/journal/receipts"
)

// An Inspection is what the files of an embedded store show, before JetStream opens them.
//
// Two things prove that a record was lost. Each record names the sequence of its key's
// one before, so a hole shows in the next. A key's last record has a receipt.
type Inspection struct {
	dir        string
	book       *receipts.Book
	bookErr    error // why the book had to be begun afresh, if it had
	streams    []*inspected
	keepOfBody func([]byte) []byte
}

// inspected is the part of an Inspection that is about one stream.
type inspected struct {
	filestore.Stream
	kind   Kind
	prefix string

	undescribed bool
	faults      []filestore.Fault
	hadReceipts bool
	floor       uint64   // the sequences before it were trimmed
	last        uint64   // the highest sequence in the files
	acked       uint64   // the highest in the receipts
	removed     []uint64 // those that the files have a tombstone for, in order

	lost     map[uint64]string   // the keys of the lost records that are known, by sequence
	lostLast []*receipts.Receipt // of those that were their key's last
	changes  []*receipts.Receipt // what the book lacks
	filed    map[string]filed    // by key, unless the stream keeps all
	latest   map[string]*Record  // each key's last whole record, if it is as late as its receipt
}

// filed is a key's last record in the files.
type filed struct {
	sequence  uint64
	removed   bool // as the files or the receipts say
	receipted bool // before this inspection
}

// inspect reads all of the store in dir, and changes nothing.
func inspect(dir string, keepOfBody func([]byte) []byte) (*Inspection, error) {
	in := &Inspection{dir: dir, keepOfBody: keepOfBody}
	partitions, err := partitionsIn(dir)
	if err != nil {
		return nil, err
	}
	in.book, in.bookErr = receipts.Load(filepath.Join(dir, "receipts"))
	if err := in.bookErr; err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, receipts.ErrDamaged) {
		return nil, err
	}
	// Then a version that keeps no receipts has used this store of format 1, and may have
	// removed anything.
	if in.book.Sealed() && filestore.SealIsBroken(dir) {
		in.book.Clear()
	}
	if err := in.scan(partitions); err != nil {
		return nil, err
	}
	for _, s := range in.streams {
		for _, r := range s.changes {
			in.book.Stage(r)
		}
	}
	return in, nil
}

// partitionsIn returns how many partitions the store in dir has. It fails on another
// format, whose files must be left alone.
func partitionsIn(dir string) (int, error) {
	metadata, err := filestore.StreamIn(dir, streamName(Definitions, 0)).Metadata()
	if errors.Is(err, filestore.ErrDescription) {
		return defaults.Partitions, nil
	}
	if err != nil {
		return 0, err
	}
	return readMetadata(metadata)
}

func (in *Inspection) scan(partitions int) error {
	for _, kind := range [...]Kind{Definitions, Segments, Checkpoints, Results} {
		for i := range partitions {
			if kind != Definitions || i == 0 {
				in.streams = append(in.streams, &inspected{
					Stream: filestore.StreamIn(in.dir, streamName(kind, i)), kind: kind, prefix: subjectPrefix(kind, i),
					lost: map[uint64]string{}, filed: map[string]filed{}, latest: map[string]*Record{},
				})
			}
		}
	}
	var scans errgroup.Group
	receipted := in.book.ByStream()
	for _, s := range in.streams {
		scans.Go(func() error { return in.scanStream(s, receipted[s.prefix]) })
	}
	return scans.Wait()
}

// A chain is what a stream's files have of one subject's records.
type chain struct {
	receipted, last uint64
	holes           []uint64          // the sequences that records follow, but that are absent
	receipt         *receipts.Receipt // for last, if that is past receipted
	record          *Record           // last, unless that is before receipted
}

func (in *Inspection) scanStream(s *inspected, receipted []*receipts.Receipt) error {
	_, err := s.Metadata()
	s.undescribed = errors.Is(err, filestore.ErrDescription)
	if err != nil && !s.undescribed {
		return err
	}

	chains := map[string]*chain{}
	var first uint64
	s.faults, err = s.Scan(func(m filestore.Message) {
		s.last = max(s.last, m.Sequence)
		if len(m.Subject) == 0 {
			s.removed = append(s.removed, m.Sequence)
			return
		}
		if first == 0 {
			first = m.Sequence
		}
		c := chains[string(m.Subject)]
		if c == nil {
			c = &chain{receipted: in.book.Get(string(m.Subject)).GetSequence()}
			chains[string(m.Subject)] = c
		}
		switch after := parseSequence(rawHeader(m.Header, jetstream.ExpectedLastSubjSeqHeader)); {
		case after == 0: // any records before it were purged
			c.holes = nil
		case after > c.last && s.kind.keepsAll():
			c.holes = append(c.holes, after)
		}
		c.last = m.Sequence
		if m.Sequence >= c.receipted {
			c.record = copyRecord(m)
		}
		if m.Sequence > c.receipted {
			c.receipt = newReceipt(s.kind, string(m.Subject), m.Sequence, string(rawHeader(m.Header, summaryHeader)), m.Body, in.keepOfBody)
		}
	})
	if err != nil {
		return err
	}

	s.floor = in.book.Get(s.prefix).GetSequence()
	s.hadReceipts = s.floor > 0
	if !s.hadReceipts {
		s.floor = 1
		if s.kind.keepsAll() && !slices.ContainsFunc(s.faults, func(f filestore.Fault) bool { return f.AtStart }) {
			s.floor = max(first, 1)
		}
		s.changes = append(s.changes, &receipts.Receipt{Subject: s.prefix, Sequence: s.floor})
	}
	slices.Sort(s.removed)
	in.reconcile(s, chains, receipted)
	return nil
}

// wasRemoved reports whether JetStream will take a record in the files as trimmed or purged.
func (s *inspected) wasRemoved(sequence uint64) bool {
	_, found := slices.BinarySearch(s.removed, sequence)
	return found
}

// reconcile holds a stream's chains against its receipts.
func (in *Inspection) reconcile(s *inspected, chains map[string]*chain, receipted []*receipts.Receipt) {
	for subject, c := range chains {
		floor := max(s.floor, in.book.Get(floorSubject(s.prefix, keyOf(subject))).GetSequence())
		removed := s.wasRemoved(c.last) || c.last < floor
		if !s.kind.keepsAll() {
			s.filed[keyOf(subject)] = filed{c.last, removed, c.receipt == nil}
		}
		if removed {
			delete(chains, subject)
			continue
		}
		for _, sequence := range c.holes {
			if sequence >= floor {
				s.lost[sequence] = keyOf(subject)
			}
		}
		if c.receipt != nil {
			s.changes = append(s.changes, c.receipt)
		}
		s.latest[keyOf(subject)] = c.record
	}
	for _, r := range receipted {
		subject := r.GetSubject()
		if subject == s.prefix {
			continue
		}
		if r.GetSequence() < s.floor {
			s.changes = append(s.changes, &receipts.Receipt{Subject: subject})
			continue
		}
		if key, isFloor := strings.CutSuffix(subject[len(s.prefix):], "."); isFloor {
			if _, inFiles := s.filed[key]; inFiles || s.kind.keepsAll() {
				s.acked = max(s.acked, r.GetSequence()-1) // or a new record could fall below it
			} else {
				s.changes = append(s.changes, &receipts.Receipt{Subject: subject})
			}
			continue
		}
		s.acked = max(s.acked, r.GetSequence())
		if c := chains[subject]; c == nil || c.last < r.GetSequence() {
			s.lost[r.GetSequence()] = keyOf(subject)
			s.lostLast = append(s.lostLast, r)
		}
	}
}

// copyRecord returns m as a record that outlasts it.
func copyRecord(m filestore.Message) *Record {
	header := nats.Header{}
	for _, name := range [...]string{formatHeader, summaryHeader} {
		header.Set(name, string(rawHeader(m.Header, name)))
	}
	return newRecord(string(m.Subject), m.Sequence, m.Time, header, slices.Clone(m.Body))
}

// rawHeader returns a field of a header as it is stored. It is far quicker than decoding.
func rawHeader(header []byte, name string) []byte {
	for line := range bytes.Lines(header) {
		if len(line) > len(name) && line[len(name)] == ':' && string(line[:len(name)]) == name {
			return bytes.TrimSpace(line[len(name)+1:])
		}
	}
	return nil
}

func parseSequence(text []byte) uint64 {
	sequence, _ := strconv.ParseUint(string(text), 10, 64) // zero if there is none
	return sequence
}

// newReceipt returns the receipt for a record, given its summary in base64. It keeps what
// it takes to go on without the record: the summary, all of a definition's body, and what
// keepOfBody returns of a segment's. The rest can be worked out again.
func newReceipt(kind Kind, subject string, sequence uint64, summary string, body []byte, keepOfBody func([]byte) []byte) *receipts.Receipt {
	r := &receipts.Receipt{Subject: subject, Sequence: sequence}
	r.Summary, _ = base64.StdEncoding.DecodeString(summary) // this package encoded it
	switch kind {
	case Definitions:
		r.Body = slices.Clone(body)
	case Segments:
		if keepOfBody != nil {
			r.Body = slices.Clone(keepOfBody(body))
		}
	}
	return r
}

// mend makes the files fit for JetStream to open, and opens the book.
func (in *Inspection) mend() error {
	for _, s := range in.streams {
		if len(s.faults)+len(s.lost) > 0 {
			if err := s.Mend(s.faults, filepath.Join(in.dir, "damaged")); err != nil {
				return err
			}
		}
		if last := max(s.acked, s.floor-1); last > s.last {
			if err := s.SkipTo(last); err != nil {
				return err
			}
		}
		if s.undescribed {
			if err := s.RemoveDescription(); err != nil {
				return err
			}
		}
	}
	return in.book.Open()
}
