package store

import (
	"bytes"
	"sort"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/qbound/qbound/server/internal/link/store/packed"
	"github.com/qbound/qbound/server/internal/storagepb"
)

var settingsField = new(storagepb.Segment).ProtoReflect().Descriptor().Fields().ByName("settings").Number()

// A segmentList is some of one link's segments, in order of sequence.
//
// A polled link has a segment for each slot, and a fleet has millions in its open periods. As
// messages they would take gigabytes, and most of the collector's time. So the list keeps them
// encoded, end to end, without their counters, and with their settings only where those change.
type segmentList struct {
	entries  []listEntry
	data     []byte
	settings [][]byte // each an encoded field of a segment
}

type listEntry struct {
	sequence uint64
	after    uint64 // the sequence of the link's segment before it
	end      uint32 // in data, where the next begins
	settings uint32 // an index
}

const listEntryBytes = 8 + 8 + 4 + 4

// bytes returns about how much memory l takes.
func (l *segmentList) bytes() int { return listEntryBytes*cap(l.entries) + cap(l.data) }

// add takes the body of a segment's record, unless l has a later one.
func (l *segmentList) add(sequence, after uint64, body []byte) {
	if n := len(l.entries); n > 0 && l.entries[n-1].sequence >= sequence {
		return
	}
	if after == 0 { // any before it were purged
		*l = segmentList{}
	}
	var settings []byte
	data := l.data
	for len(body) > 0 {
		number, _, length := protowire.ConsumeField(body)
		switch {
		case length < 0:
			return
		case number == settingsField:
			settings = body[:length]
		case number != countersField:
			data = append(data, body[:length]...)
		}
		body = body[length:]
	}
	if n := len(l.settings); n == 0 || !bytes.Equal(l.settings[n-1], settings) {
		l.settings = append(l.settings, bytes.Clone(settings))
	}
	l.entries, l.data = append(l.entries, listEntry{sequence, after, uint32(len(data)), uint32(len(l.settings) - 1)}), data
}

// addAll adds the segments of another list, from one of its indexes on.
func (l *segmentList) addAll(other *segmentList, first int) {
	for i := first; i < len(other.entries); i++ {
		l.add(other.entries[i].sequence, other.entries[i].after, other.body(i))
	}
}

// body returns the encoding of the segment at an index.
func (l *segmentList) body(i int) []byte {
	start, e := uint32(0), l.entries[i]
	if i > 0 {
		start = l.entries[i-1].end
	}
	return append(l.data[start:e.end:e.end], l.settings[e.settings]...)
}

// search returns the index of the first segment from a sequence on.
func (l *segmentList) search(sequence uint64) int {
	return sort.Search(len(l.entries), func(i int) bool { return l.entries[i].sequence >= sequence })
}

// from returns the link's first segment from a sequence on, if l has it.
func (l *segmentList) from(sequence uint64) (Segment, bool) {
	i := l.search(sequence)
	// The first one here need not be the first one stored: another node may have
	// written one before it.
	if i == len(l.entries) || l.entries[i].after >= sequence {
		return Segment{}, false
	}
	m := new(storagepb.Segment)
	return Segment{m, l.entries[i].sequence}, proto.Unmarshal(l.body(i), m) == nil && packed.Unpack(m) == nil
}

// find returns the sequence of a segment that has a slot. It may miss one, since retention's
// copies put slots out of order.
func (l *segmentList) find(slot uint64) (sequence uint64, ok bool) {
	sort.Search(len(l.entries), func(i int) bool {
		var m storagepb.Segment
		reaches := proto.Unmarshal(l.body(i), &m) == nil && EndOf(&m) > slot
		if reaches && m.GetFirstSlot() <= slot {
			sequence, ok = l.entries[i].sequence, true
		}
		return reaches
	})
	return sequence, ok
}

// dropBefore frees the segments from before a sequence.
func (l *segmentList) dropBefore(sequence uint64) {
	if first := l.search(sequence); first > 0 {
		var rest segmentList
		rest.addAll(l, first)
		*l = rest
	}
}
