package journal

import (
	"encoding/base64"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nats-io/nats.go"

	"github.com/qbound/qbound/internal/wording"
	"github.com/qbound/qbound/server/internal/journal/filestore"
	"github.com/qbound/qbound/server/internal/journal/receipts"
)

func recordOf(r *receipts.Receipt) *Record {
	header := nats.Header{formatHeader: {format}, summaryHeader: {base64.StdEncoding.EncodeToString(r.GetSummary())}}
	return &Record{Key: keyOf(r.GetSubject()), Sequence: r.GetSequence(), header: header, body: r.GetBody()}
}

// Receipts returns what the receipts keep of each key's last record, whether that is whole
// or lost.
func (in *Inspection) Receipts(kind Kind) map[string]*Record {
	records := map[string]*Record{}
	for r := range in.book.All() {
		if key := keyOf(r.GetSubject()); key != "" && strings.HasPrefix(r.GetSubject(), "qbound."+string(kind)+".") {
			records[key] = recordOf(r)
		}
	}
	return records
}

// Losses returns the keys that have lost records. The value says if the last is among them.
func (in *Inspection) Losses(kind Kind) map[string]bool {
	keys := map[string]bool{}
	for _, s := range in.streams {
		if s.kind != kind {
			continue
		}
		for _, key := range s.lost {
			keys[key] = false
		}
		for _, r := range s.lostLast {
			keys[keyOf(r.GetSubject())] = true
		}
	}
	return keys
}

// Survivors passes f the whole records of the keys that have lost some, in order, and says
// of each whether the one before it was lost. A record lasts only as long as the call.
func (in *Inspection) Survivors(kind Kind, f func(r *Record, followsLoss bool) error) (err error) {
	keys := in.Losses(kind)
	for _, s := range in.streams {
		if s.kind != kind || len(s.lost) == 0 {
			continue
		}
		_, failed := s.Scan(func(m filestore.Message) {
			if _, wanted := keys[keyOf(string(m.Subject))]; !wanted || s.wasRemoved(m.Sequence) || err != nil {
				return
			}
			var header nats.Header
			if header, err = nats.DecodeHeadersMsg(m.Header); err == nil {
				r := newRecord(string(m.Subject), m.Sequence, m.Time, header, m.Body)
				err = f(r, s.lost[r.after()] != "")
			}
		})
		err = errors.Join(err, failed)
	}
	return err
}

// A Fault is something wrong with one of a store's files.
type Fault struct {
	Path, Problem string
	Severity      Severity
}

// A Severity says what a fault may have cost.
type Severity int

const (
	// Harmless faults can be what a loss of power leaves, or cost no record.
	Harmless Severity = iota
	// Accounted faults may have cost records, and Losses has them all.
	Accounted
	// Unaccounted faults may have cost more than Losses has, or may go away if the
	// operator puts files back.
	Unaccounted
)

// Faults lists what is wrong with the files. A file that was cut between two records, or
// removed, has no fault, but Losses has what it cost.
func (in *Inspection) Faults() (faults []Fault) {
	if errors.Is(in.bookErr, receipts.ErrDamaged) {
		faults = append(faults, Fault{filepath.Join(in.dir, "receipts"), "it is damaged, and can be made again from the records", Harmless})
	}
	// No record is written until every stream has been made.
	used := slices.ContainsFunc(in.streams, func(s *inspected) bool { return s.last+s.acked > 0 || len(s.faults) > 0 })
	for _, s := range in.streams {
		if s.undescribed && used {
			faults = append(faults, Fault{s.Dir, filestore.ErrDescription.Error(), Unaccounted})
		}
		for _, f := range s.faults {
			fault := Fault{f.Path, fmt.Sprintf("the %s from offset %d are no whole record", wording.Count(f.Bytes, "byte"), f.Offset), Accounted}
			switch {
			case f.Bytes == 0:
				fault.Problem, fault.Severity = fmt.Sprintf("the length at offset %d is wrong, and can be put right", f.Offset), Harmless
			case !s.hadReceipts:
				fault.Problem, fault.Severity = fault.Problem+", and there are no receipts to say whose they were", Unaccounted
			case f.AtEnd && s.acked <= s.last:
				fault.Problem, fault.Severity = fmt.Sprintf("it ends with %s of a write that has no receipt", wording.Count(f.Bytes, "byte")), Harmless
			}
			faults = append(faults, fault)
		}
	}
	return faults
}

// LacksDefinitions reports whether definitions may be lost that no receipt has a copy of.
func (in *Inspection) LacksDefinitions() bool {
	s := in.streams[0]
	return !s.hadReceipts && (s.undescribed || len(s.faults) > 0)
}
