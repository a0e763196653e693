package store

import (
	"context"
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/storagepb"
)

// errOutOfDate is for an answer that is older than what this node has seen. The server that
// gave it may have just lost its place as the stream's leader.
var errOutOfDate = Errorf(journal.ErrUnavailable, "the store's answer is out of date")

// maxDoubts is at how many checks in a row a link's head may be out of date. A leader that has
// been replaced may still answer for a moment after the next is confirmed.
const maxDoubts = 3

// Check fails the journal if it is of no more use. That includes one whose answer on a link's
// head stays out of date, though the stream's leader is confirmed.
func (s *Store) Check(ctx context.Context) error {
	if err := s.Journal.Check(); err != nil {
		return err
	}
	for key, doubts := range s.doubted.Range {
		id := key.(string)
		if err := s.Journal.Segments.Confirm(ctx, id); err != nil {
			return err
		}
		if err := s.forgetIfDeleted(ctx, s.View.State(id).Def); err != nil {
			return err
		}
		switch _, err := s.ReadHead(ctx, id, nil); {
		case !errors.Is(err, errOutOfDate):
			s.doubted.Delete(id)
		case doubts.(int)+1 < maxDoubts:
			s.doubted.Store(id, doubts.(int)+1)
		default:
			return s.Journal.Fail(fmt.Errorf("the store no longer has the latest samples of the link with id %s", id))
		}
	}
	return nil
}

// PutBack stores a definition again, if its name now has an earlier one or none, and that was
// written before a time. It reports whether it did.
func (s *Store) PutBack(ctx context.Context, known *Definition, before time.Time) (bool, error) {
	stored, err := s.readDefinition(ctx, known.key)
	if err != nil || stored.Revision >= known.Revision || !stored.written.Before(before) {
		return false, err
	}
	_, err = s.WriteDefinition(ctx, stored, known.Definition)
	if errors.Is(err, journal.ErrConflict) { // another node has
		return false, nil
	}
	return err == nil, err
}

var countersField = new(storagepb.Segment).ProtoReflect().Descriptor().Fields().ByName("counters").Number()

// KeepOfSegment is for journal.Config. It cuts an encoded segment down to its counters, which
// is all that ingest needs of it to go on.
func KeepOfSegment(body []byte) []byte {
	for len(body) > 0 {
		number, _, length := protowire.ConsumeField(body)
		if length < 0 {
			break
		}
		if number == countersField {
			return body[:length]
		}
		body = body[length:]
	}
	return nil
}
