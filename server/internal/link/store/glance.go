package store

import (
	"encoding/binary"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/server/internal/storagepb"
)

// Glance returns a link's name, labels, settings and status, for a caller that reads every link
// and changes none. It is quicker than Describe, since it shares their messages with the view,
// and decodes none of the report's details. s must have a definition.
func (s State) Glance() *qboundv1.Link {
	l, latest := s.Def.brief, s.Latest
	latest.encoded = details.appendRest(make([]byte, 0, min(len(latest.encoded), 4<<10)), latest.encoded)
	return &qboundv1.Link{Name: l.GetName(), Labels: l.GetLabels(), Settings: l.GetSettings(), Status: s.status(latest)}
}

// details are the parts of a result that no metric shows.
var details = func() omission {
	model := omit(&qboundv1.ModelReport{}, nil, "grid", "end", "gmin", "gcur", "gmax", "departures", "losses", "response_seconds")
	estimate := omit(&qboundv1.QueueEstimate{}, nil, "gmin", "gcur", "gmax")
	report := omit(&qboundv1.PeriodReport{}, map[protoreflect.Name]omission{"independent": model, "correlated": model, "estimate": estimate})
	return omit(&storagepb.Result{}, map[protoreflect.Name]omission{"report": report})
}()

// An omission has the fields to leave out of a message, by number: all of one that has nil, and
// parts of any other.
type omission map[protowire.Number]omission

func omit(m proto.Message, parts map[protoreflect.Name]omission, whole ...protoreflect.Name) omission {
	o, fields := omission{}, m.ProtoReflect().Descriptor().Fields()
	for name, inner := range parts {
		o[fields.ByName(name).Number()] = inner
	}
	for _, name := range whole {
		o[fields.ByName(name).Number()] = nil
	}
	return o
}

// appendRest appends what o leaves of a message that is encoded, and well formed.
func (o omission) appendRest(b, message []byte) []byte {
	for len(message) > 0 {
		number, kind, tagSize := protowire.ConsumeTag(message)
		size := tagSize + protowire.ConsumeFieldValue(number, kind, message[tagSize:])
		switch inner, listed := o[number]; {
		case !listed || kind != protowire.BytesType:
			b = append(b, message[:size]...)
		case inner != nil:
			value, _ := protowire.ConsumeBytes(message[tagSize:])
			b = append(b, message[:tagSize]...)
			start := len(b)
			b = inner.appendRest(b, value)
			b = slices.Insert(b, start, protowire.AppendVarint(make([]byte, 0, binary.MaxVarintLen64), uint64(len(b)-start))...)
		}
		message = message[size:]
	}
	return b
}
