package capture

import "math"

// losses counts the packets that the capturing program missed. A file may say so in
// two ways, which tell of the same packets.
//
// Their slots stay known. A capture misses packets when it is busiest, and an unknown
// slot is passed over, so that would hide the very bursts that break an objective.
type losses struct {
	allUsed bool   // the filter picks no interface
	section []loss // by the index of pcapng's interface, which each section gives anew
	earlier missed // in the sections before
}

type loss struct {
	missed
	used bool // the filter wants some of the interface's packets
}

type missed struct {
	between uint64 // the sum of the counts that packets carry, each since the last
	total   uint64 // the largest running total, as statistics blocks have
}

// addInterface makes room for the section's next interface.
func (l *losses) addInterface() { l.section = append(l.section, loss{}) }

func (l *losses) addBetween(index uint32, n uint64) {
	l.section[index].between = sum(l.section[index].between, n)
}

func (l *losses) setTotal(index uint32, n uint64) {
	l.section[index].total = max(l.section[index].total, n)
}

func (l *losses) use(index int) {
	if uint(index) < uint(len(l.section)) {
		l.section[index].used = true
	}
}

// soFar adds the section's interfaces that are in use to the sections before. A
// running total may go on from one section to the next, so those are not added up.
func (l *losses) soFar() missed {
	between, total := l.earlier.between, uint64(0)
	for _, loss := range l.section {
		if loss.used || l.allUsed {
			between, total = sum(between, loss.between), sum(total, max(loss.between, loss.total))
		}
	}
	return missed{between, max(total, l.earlier.total)}
}

func (l *losses) endSection() { l.earlier, l.section = l.soFar(), l.section[:0] }

// total returns the least that can have been missed on the interfaces in use.
func (l *losses) total() uint64 {
	m := l.soFar()
	return max(m.between, m.total)
}

// sum is a+b, or the largest number if that overflows.
func sum(a, b uint64) uint64 { return a + min(b, math.MaxUint64-a) }
