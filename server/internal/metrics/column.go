package metrics

import (
	"encoding/binary"
	"iter"
	"math"
)

// A labelSet is the values of a family's labels. None has more than three, beside the link's own.
type labelSet [3]string

// A point is one series of a family.
type point struct {
	link   int // its place in the scrape
	labels *labelSet
	value  float64
}

// A column holds a family's points until they are written, in 2 or 10 bytes each, where their text
// takes about 85.
//
// A point is a varint for how many links it is past the last one, and another that is 4 times the
// index of its labels plus a tag. The tag is the value if that is 0 or 1, as most are. Otherwise it
// is otherValue, and the double follows.
type column struct {
	*family
	data    []byte
	sets    []labelSet
	indexes map[labelSet]int // into sets

	lastLink, lastSet int
}

const (
	tagBits    = 2
	otherValue = 2
)

// add adds a point, whose link must not come before the last one's.
func (c *column) add(link int, labels labelSet, value float64) {
	c.data = binary.AppendUvarint(c.data, uint64(link-c.lastLink))
	c.lastLink, c.lastSet = link, c.indexOf(labels)
	code := uint64(c.lastSet) << tagBits
	if value == 0 || value == 1 {
		c.data = binary.AppendUvarint(c.data, code|uint64(value))
		return
	}
	c.data = binary.LittleEndian.AppendUint64(binary.AppendUvarint(c.data, code|otherValue), math.Float64bits(value))
}

// indexOf returns where labels are in c.sets, to which it adds them if need be.
func (c *column) indexOf(labels labelSet) int {
	// One link after another has the same sets in the same order, so a guess saves most hashing.
	next := c.lastSet + 1
	if next >= len(c.sets) {
		next = 0
	}
	if next < len(c.sets) && c.sets[next] == labels {
		return next
	}
	index, ok := c.indexes[labels]
	if !ok {
		index, c.sets = len(c.sets), append(c.sets, labels)
		c.indexes[labels] = index
	}
	return index
}

// points returns what was added, in order.
func (c *column) points() iter.Seq[point] {
	return func(yield func(point) bool) {
		link := 0
		for data := c.data; len(data) > 0; {
			step, n := binary.Uvarint(data)
			code, m := binary.Uvarint(data[n:])
			link, data = link+int(step), data[n+m:]
			value := float64(code % (1 << tagBits))
			if value == otherValue {
				value, data = math.Float64frombits(binary.LittleEndian.Uint64(data)), data[8:]
			}
			if !yield(point{link, &c.sets[code>>tagBits], value}) {
				return
			}
		}
	}
}
