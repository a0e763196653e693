package backup

import (
	"context"
	"io"
	"regexp"

	"google.golang.org/protobuf/proto"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/link/catalog"
	"github.com/qbound/qbound/server/internal/link/store/packed"
	"github.com/qbound/qbound/server/internal/storagepb"
)

// Restore adds the links of a backup file. It skips those that are there already, so
// a restore that failed can be run again.
func (s *Service) Restore(ctx context.Context, file io.Reader) (*qboundv1.RestoreResponse, error) {
	r, err := openFile(file)
	if err != nil {
		return nil, err
	}
	counts := new(qboundv1.RestoreResponse)
	for {
		e, err := readEntry(r)
		if err != nil || e.GetEnd() {
			return counts, err
		}
		added, err := s.restoreLink(ctx, e.GetDefinition(), r)
		switch {
		case err != nil:
			return nil, err
		case added:
			counts.Restored++
		default:
			counts.Skipped++
		}
	}
}

var validID = regexp.MustCompile(`^[A-Z2-7]{26,64}$`)

// restoreLink reads one link's entries. Its definition is stored last, and until then
// nothing can see or change the rest.
func (s *Service) restoreLink(ctx context.Context, m *storagepb.Definition, r io.Reader) (added bool, _ error) {
	link := m.GetLink()
	if !validID.MatchString(link.GetId()) || catalog.Normalize(link) != nil {
		return false, badFile("the backup is damaged: it has no valid link where one should begin")
	}
	old, err := s.store.ReadDefinition(ctx, link.GetName())
	if err != nil {
		return false, err
	}
	if err := s.store.CatchUp(ctx); err != nil {
		return false, err
	}
	skip := old.ID() == link.GetId()
	if !skip {
		if s.store.View.State(link.GetId()).Def != nil {
			return false, badFile("link %q has the id of another", link.GetName())
		}
		if err := s.catalog.CheckRoom(old, link.GetName()); err != nil {
			return false, err
		}
		if err := s.store.Purge(ctx, link.GetId()); err != nil { // an earlier try may have left some records
			return false, err
		}
	}

	last := map[*journal.Log]uint64{}
	for {
		e, err := readEntry(r)
		if err != nil {
			return false, err
		}
		var log *journal.Log
		var summary, body proto.Message
		switch item := e.GetItem().(type) {
		case *storagepb.Entry_Checkpoint:
			// The segments get new sequences, so the position points at the start of the log.
			log, summary, body = s.store.Journal.Checkpoints, &storagepb.Position{NextPeriod: e.GetNextPeriod()}, item.Checkpoint
		case *storagepb.Entry_Result:
			log, body = s.store.Journal.Results, item.Result
		case *storagepb.Entry_Segment:
			// This checks the samples, and packs those of format 1.
			if err := packed.Unpack(item.Segment); err != nil {
				return false, badFile("the backup is damaged: in link %q, %v", link.GetName(), err)
			}
			log, summary, body = s.store.Journal.Segments, e.GetHead(), packed.Segment(item.Segment)
		case *storagepb.Entry_End:
			if skip {
				return false, nil
			}
			_, err := s.catalog.Add(ctx, m)
			return true, err
		default:
			return false, badFile("the backup is damaged: link %q has no end", link.GetName())
		}
		if !skip {
			if last[log], err = log.Append(ctx, link.GetId(), last[log], summary, body); err != nil {
				return false, err
			}
		}
	}
}
