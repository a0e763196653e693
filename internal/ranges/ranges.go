// Package ranges keeps sets of slots or periods, as runs of consecutive indexes.
package ranges

import (
	"cmp"
	"fmt"
	"slices"
	"sort"
	"strings"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
)

// A Range is the indexes from First up to End.
type Range struct{ First, End uint64 }

// A Set is ranges in order, none of which is empty or touches another.
type Set []Range

// Of returns the set of some messages.
func Of(list []*qboundv1.IndexRange) (s Set) {
	for _, r := range list {
		s.Add(r.GetFirst(), r.GetFirst()+r.GetCount())
	}
	return s
}

// Add adds the indexes from first up to end, if there are any.
func (s *Set) Add(first, end uint64) {
	if first >= end {
		return
	}
	set := *s
	from := sort.Search(len(set), func(i int) bool { return set[i].End >= first })
	to := sort.Search(len(set), func(i int) bool { return set[i].First > end })
	if from < to {
		first, end = min(first, set[from].First), max(end, set[to-1].End)
	}
	*s = slices.Replace(set, from, to, Range{first, end})
}

// Union returns the indexes that are in either set.
func (s Set) Union(other Set) Set {
	union := slices.Clone(s)
	for _, r := range other {
		union.Add(r.First, r.End)
	}
	return union
}

// Gaps returns the indexes from first up to end that are not in s.
func (s Set) Gaps(first, end uint64) (gaps Set) {
	for _, r := range s {
		gaps.Add(first, min(r.First, end))
		first = max(first, r.End)
	}
	gaps.Add(first, end)
	return gaps
}

// Without returns the indexes of s that are not in other.
func (s Set) Without(other Set) (rest Set) {
	for _, r := range s {
		rest = append(rest, other.Gaps(r.First, r.End)...)
	}
	return rest
}

// Count returns how many indexes s has.
func (s Set) Count() (n uint64) {
	for _, r := range s {
		n += r.End - r.First
	}
	return n
}

// Has reports whether an index is in s.
func (s Set) Has(index uint64) bool { return len(s.Gaps(index, index+1)) == 0 }

// Messages returns at most so many ranges that cover s. It joins those that are closest.
func (s Set) Messages(most int) (list []*qboundv1.IndexRange) {
	if len(s) > most {
		gaps := s.Gaps(s[0].First, s[len(s)-1].End)
		slices.SortStableFunc(gaps, func(a, b Range) int { return cmp.Compare(a.End-a.First, b.End-b.First) })
		s = s.Union(gaps[:len(s)-most])
	}
	for _, r := range s {
		list = append(list, &qboundv1.IndexRange{First: r.First, Count: r.End - r.First})
	}
	return list
}

// String writes "3, 10 to 19", and leaves out the ranges past the first few.
func (s Set) String() string {
	const shown = 5
	var parts []string
	for _, r := range s[:min(len(s), shown)] {
		if r.End == r.First+1 {
			parts = append(parts, fmt.Sprint(r.First))
		} else {
			parts = append(parts, fmt.Sprintf("%d to %d", r.First, r.End-1))
		}
	}
	if len(s) > shown {
		parts = append(parts, fmt.Sprint("and more up to ", s[len(s)-1].End-1))
	}
	return strings.Join(parts, ", ")
}
