package ranges

import (
	"math/bits"
	"math/rand/v2"
	"testing"
)

// mask returns a set of indexes below 64 as bits, and checks its order.
func mask(t *testing.T, s Set) (m uint64) {
	t.Helper()
	for i, r := range s {
		if r.First >= r.End || i > 0 && s[i-1].End >= r.First {
			t.Fatalf("%#v is out of order", s)
		}
		m |= 1<<r.End - 1<<r.First
	}
	return m
}

func TestSetsAgreeWithBits(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	random := func() (s Set, m uint64) {
		for range rng.IntN(10) {
			first := rng.Uint64N(58)
			end := first + rng.Uint64N(6)
			s.Add(first, end)
			m |= 1<<end - 1<<first
		}
		return s, m
	}
	for range 1000 {
		a, inA := random()
		b, inB := random()
		few := Of(a.Messages(2))
		if mask(t, a.Union(b)) != inA|inB || mask(t, a.Without(b)) != inA&^inB || mask(t, a) != inA ||
			mask(t, a.Gaps(8, 16)) != 0xff00&^inA || a.Has(9) != (inA>>9&1 == 1) || a.Count() != uint64(bits.OnesCount64(inA)) ||
			len(few) != min(len(a), 2) || inA&^mask(t, few) != 0 {
			t.Fatalf("%v and %v", a, b)
		}
	}
}

func TestString(t *testing.T) {
	for want, lost := range map[string]Lost{
		"slot 3": {Slots: Set{{3, 4}}},
		"slots 3, 10 to 19, and the report of period 0":           {Set{{3, 4}, {10, 20}}, Set{{0, 1}}},
		"the reports of periods 0, 2, 4, 6, 8, and more up to 12": {Reports: Set{{0, 1}, {2, 3}, {4, 5}, {6, 7}, {8, 9}, {10, 13}}},
	} {
		if got := lost.String(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
