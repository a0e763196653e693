package journal

import (
	"encoding/base64"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"google.golang.org/protobuf/proto"
)

const (
	formatHeader  = "Qbound-Format"
	summaryHeader = "Qbound-Summary"
)

// A Record is two messages: a body, and a small summary that can be followed
// without it.
type Record struct {
	Key string
	// Sequence rises within a key, with gaps.
	Sequence uint64
	Time     time.Time

	header nats.Header
	body   []byte
}

func newRecord(subject string, sequence uint64, at time.Time, header nats.Header, body []byte) *Record {
	return &Record{keyOf(subject), sequence, at, header, body}
}

// sequence returns r's, or zero if r is nil.
func (r *Record) sequence() uint64 {
	if r == nil {
		return 0
	}
	return r.Sequence
}

// Body returns the encoding of the record's body, which the caller must not change.
func (r *Record) Body() []byte { return r.body }

// after returns the sequence of the key's record before r, or zero if it had none.
func (r *Record) after() uint64 {
	return parseSequence([]byte(r.header.Get(jetstream.ExpectedLastSubjSeqHeader)))
}

func encode(subject string, summary proto.Message, body []byte) (*nats.Msg, error) {
	m := nats.NewMsg(subject)
	m.Header.Set(formatHeader, formatOf(subject))
	brief, err := proto.Marshal(summary)
	if err != nil {
		return nil, err
	}
	if len(brief) > 0 {
		m.Header.Set(summaryHeader, base64.StdEncoding.EncodeToString(brief))
	}
	m.Data = body
	return m, nil
}

// Decode reads the record's summary and its body. Either may be nil.
func (r *Record) Decode(summary, body proto.Message) error {
	if err := checkFormat(r.header.Get(formatHeader)); err != nil {
		return fmt.Errorf("record %d of %s %w", r.Sequence, r.Key, err)
	}
	brief, err := base64.StdEncoding.DecodeString(r.header.Get(summaryHeader))
	if err == nil && summary != nil {
		err = proto.Unmarshal(brief, summary)
	}
	if err == nil && body != nil {
		err = proto.Unmarshal(r.body, body)
	}
	if err != nil {
		return fmt.Errorf("record %d of %s is damaged: %w", r.Sequence, r.Key, err)
	}
	return nil
}
