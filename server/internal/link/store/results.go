package store

import (
	"context"

	"google.golang.org/protobuf/proto"

	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/storagepb"
)

// A Result is the record of a period's final report. A link's results are in
// order of period. The methods that read one return the zero Result if there is
// none.
type Result = Versioned[*storagepb.Result]

// A Latest is a link's last result. It is kept encoded, since a report has so many parts that
// those of a large fleet would take most of the memory. Its Sequence is zero if there is none.
type Latest struct {
	Sequence uint64
	Period   uint32
	encoded  []byte
}

// Decode returns the result, which is the caller's own.
func (l Latest) Decode() Result {
	if l.Sequence == 0 {
		return Result{}
	}
	m := new(storagepb.Result)
	_ = proto.Unmarshal(l.encoded, m) // it has been a message before
	return Result{m, l.Sequence}
}

// DecodeResult reads a record of the log of results.
func DecodeResult(r *journal.Record) (Result, error) {
	result := Result{new(storagepb.Result), r.Sequence}
	return result, r.Decode(nil, result.Message)
}

// resultOrNone decodes the outcome of a read.
func resultOrNone(r *journal.Record, err error) (Result, error) {
	if err != nil {
		return Result{}, journal.IgnoreNotFound(err)
	}
	return DecodeResult(r)
}

// LastResult returns a link's latest result.
func (s *Store) LastResult(ctx context.Context, id string) (Result, error) {
	return resultOrNone(s.Journal.Results.Last(ctx, id))
}

// ResultFrom returns a link's first result from a sequence on.
func (s *Store) ResultFrom(ctx context.Context, id string, sequence uint64) (Result, error) {
	return resultOrNone(s.Journal.Results.From(ctx, id, sequence))
}

// SearchResult returns a link's first result from a period on.
func (s *Store) SearchResult(ctx context.Context, id string, period uint32) (Result, error) {
	return resultOrNone(s.Journal.Results.Search(ctx, id, func(r *journal.Record) (bool, error) {
		result, err := DecodeResult(r)
		return result.Message.GetReport().GetPeriod() >= period, err
	}))
}

// AppendResult stores a link's next result.
func (s *Store) AppendResult(ctx context.Context, id string, after uint64, m *storagepb.Result) (Result, error) {
	body, err := proto.Marshal(m)
	if err != nil {
		return Result{}, err
	}
	sequence, err := s.Journal.Results.AppendEncoded(ctx, id, after, nil, body)
	if err != nil {
		return Result{}, err
	}
	s.View.setLatest(id, Latest{sequence, m.GetReport().GetPeriod(), body})
	return Result{m, sequence}, nil
}
