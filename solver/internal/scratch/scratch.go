// Package scratch lends the memory that a solve needs only while it runs.
//
// A solve makes dozens of vectors, and takes about a millisecond. Fresh memory for those is
// cold in the cache and must then be collected, which costs as much as the arithmetic.
package scratch

import "sync"

// maxKept is the most elements that a Space keeps for its next user. A solve that needs more
// is so long that allocation hardly shows. The figure is tuned.
const maxKept = 1 << 19

// A Pool lends Spaces. Its zero value is ready to use.
type Pool[T any] struct{ spaces sync.Pool }

// Floats is the pool of vectors.
var Floats Pool[float64]

// A Space hands out slices that all end together. It serves one goroutine at a time. A nil
// Space hands out ordinary ones.
type Space[T any] struct {
	pool  *Pool[T]
	block []T
	used  int // may pass the block's length, which then grows for the next user
}

// Get returns a Space with nothing in use.
func (p *Pool[T]) Get() *Space[T] {
	if s, ok := p.spaces.Get().(*Space[T]); ok {
		return s
	}
	return &Space[T]{pool: p}
}

// Zeros returns n zeros, which last until Release.
func (s *Space[T]) Zeros(n int) []T {
	if s != nil {
		s.used += n
		if s.used <= len(s.block) {
			v := s.block[s.used-n : s.used : s.used]
			clear(v)
			return v
		}
	}
	// Reading a fresh page maps the kernel's shared zero page, and the write that follows
	// must then interrupt every other core. So this writes first.
	v := make([]T, n)
	clear(v)
	return v
}

// Clone returns a copy of v, which lasts until Release.
func (s *Space[T]) Clone(v []T) []T {
	c := s.Zeros(len(v))
	copy(c, v)
	return c
}

// Release gives s back to its pool. Neither s nor its slices may be used afterwards.
func (s *Space[T]) Release() {
	if s.used > len(s.block) && len(s.block) < maxKept {
		s.block = make([]T, min(s.used+s.used/2, maxKept))
	}
	s.used = 0
	s.pool.spaces.Put(s)
}
