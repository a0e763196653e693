// Package packed stores a segment's samples in fewer bytes, and gives back every bit of them.
// docs/storage.md has the layout.
//
// Samples are doubles, but nearly always whole numbers, often multiples of 8, and close to
// their neighbours. So a block of them is kept as its least value and each one's offset from
// that, without the high and low bits that are zero in all.
package packed

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/qbound/qbound/server/internal/storagepb"
)

// maxValues is the most values that a segment may have packed, which bounds what a damaged one
// can have allocated. It is as many as would fill a record of 1 MiB unpacked.
const maxValues = 1 << 20 / 8

var errMalformed = errors.New("packed samples are malformed")

// lists returns a stretch's lists, in the order that they are packed in.
func lists(s *storagepb.Stretch) [5]*[]float64 {
	return [...]*[]float64{&s.Bits, &s.DroppedBits, &s.DroppedPackets, &s.SentPackets, &s.PeakQueueBits}
}

// Segment returns s as it is stored, with each stretch packed that is then smaller. It does not
// change s, and shares the rest with it.
func Segment(s *storagepb.Segment) *storagepb.Segment {
	stored, room := s, maxValues
	for i, plain := range s.GetStretches() {
		values := 0
		for _, list := range lists(plain) {
			values += len(*list)
		}
		if values == 0 || values > room {
			continue
		}
		data := pack(plain, values)
		if len(data) >= 8*values {
			continue
		}
		room -= values
		if stored == s {
			stored = shallowCopy(s)
			stored.Stretches = slices.Clone(s.GetStretches())
		}
		stretch := shallowCopy(plain)
		for _, list := range lists(stretch) {
			*list = nil
		}
		stretch.Packed, stored.Stretches[i] = data, stretch
	}
	return stored
}

// pack returns the lists of a stretch that has so many values, each as its length and its blocks.
// Empty lists at the end are left out.
func pack(s *storagepb.Stretch, values int) []byte {
	data := make([]byte, 0, 3*values+32) // which is nearly always enough
	for _, list := range lists(s) {
		if values == 0 {
			break
		}
		values -= len(*list)
		data = binary.AppendUvarint(data, uint64(len(*list)))
		for block := range slices.Chunk(*list, blockValues) {
			data = appendBlock(data, block)
		}
	}
	return data
}

// shallowCopy returns a message whose fields share their values with m's.
func shallowCopy[M proto.Message](m M) M {
	c := m.ProtoReflect().New()
	m.ProtoReflect().Range(func(field protoreflect.FieldDescriptor, v protoreflect.Value) bool {
		c.Set(field, v)
		return true
	})
	return c.Interface().(M)
}

// Unpack turns a stored segment of any format back into the one that was written, in place. It
// fails unless every list fits its stretch.
func Unpack(s *storagepb.Segment) error {
	room := uint64(maxValues)
	for _, stretch := range s.GetStretches() {
		data := stretch.GetPacked()
		stretch.Packed = nil
		for _, list := range lists(stretch) {
			if len(data) > 0 {
				var err error
				if *list, data, err = readList(data, room); err != nil {
					return err
				}
				room -= uint64(len(*list))
			}
			if n := uint64(len(*list)); n > 1 && n != stretch.GetSlots() {
				return fmt.Errorf("a stretch has %d values for its %d slots", n, stretch.GetSlots())
			}
		}
		if len(data) > 0 {
			return errMalformed
		}
	}
	return nil
}

// readList returns the list that data begins with, which may have at most limit values.
func readList(data []byte, limit uint64) (list []float64, rest []byte, err error) {
	length, n := binary.Uvarint(data)
	if n <= 0 || length > limit {
		return nil, nil, errMalformed
	}
	list, rest = make([]float64, length), data[n:]
	for block := range slices.Chunk(list, blockValues) {
		if rest, err = readBlock(rest, block); err != nil {
			return nil, nil, err
		}
	}
	return list, rest, nil
}
