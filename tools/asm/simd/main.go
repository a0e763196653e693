// Command simd generates the assembly of solver/internal/simd.
package main

import (
	"math"

	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"

	"github.com/qbound/qbound/tools/asm/vector"
)

// unroll is the number of vectors that the main loop takes at a time, and so
// the number of independent accumulators in a reduction.
const unroll = 4

func main() {
	build.ConstraintExpr("!purego")
	magnitude := build.ConstData("magnitude", operand.U64(math.MaxInt64))
	for _, set := range vector.Sets {
		dot(set)
		addScaled(set)
		scale(set)
		entrywise(set, "sub", build.VSUBPD)
		entrywise(set, "mul", build.VMULPD)
		maxAbs(set, magnitude)
		maxDiff(set)
	}
	build.Generate()
}

// An instruction is one of avo's, with the destination last.
type instruction func(...operand.Op)

// A step is one register's worth of a sweep: a whole vector, or at the end of
// the slices one value with zeros in the other lanes.
type step struct {
	kernel *vector.Kernel
	slot   int // which of the unrolled steps this is
	single bool
}

func (s step) load(slice operand.Mem) reg.VecPhysical {
	if !s.single {
		return s.kernel.Load(slice.Offset(s.slot * s.kernel.Bytes()))
	}
	r := s.kernel.Take()
	build.VMOVSD(slice, r.AsX())
	return r
}

func (s step) store(r reg.VecPhysical, slice operand.Mem) {
	if s.single {
		build.VMOVSD(r.AsX(), slice)
	} else {
		build.VMOVUPD(r, slice.Offset(s.slot*s.kernel.Bytes()))
	}
}

// sweep emits body for every entry of the slices, which are as long as the
// parameter x.
func sweep(k *vector.Kernel, body func(step), slices ...operand.Mem) {
	left := vector.Len("x")
	vector.Loop("unrolled", left, unroll*k.Lanes, func() {
		for slot := range unroll {
			body(step{kernel: k, slot: slot})
		}
		vector.Advance(unroll*k.Bytes(), slices...)
	})
	vector.Loop("whole", left, k.Lanes, func() {
		body(step{kernel: k})
		vector.Advance(k.Bytes(), slices...)
	})
	vector.Loop("single", left, 1, func() {
		body(step{kernel: k, single: true})
		vector.Advance(8, slices...)
	})
}

func zero(k *vector.Kernel) reg.VecPhysical {
	r := k.Take()
	build.VXORPD(r, r, r)
	return r
}

func accumulators(k *vector.Kernel) (acc [unroll]reg.VecPhysical) {
	for i := range acc {
		acc[i] = zero(k)
	}
	return acc
}

// fold combines every lane of the accumulators into the lowest lane of one.
func fold(k *vector.Kernel, acc [unroll]reg.VecPhysical, combine instruction) reg.Register {
	all, high := acc[0], acc[1]
	for _, r := range acc[1:] {
		combine(r, all, all)
	}
	if k.Lanes == 8 {
		build.VEXTRACTF64X4(operand.U8(1), all, high.AsY())
		combine(high.AsY(), all.AsY(), all.AsY())
	}
	build.VEXTRACTF128(operand.U8(1), all.AsY(), high.AsX())
	combine(high.AsX(), all.AsX(), all.AsX())
	build.VUNPCKHPD(all.AsX(), all.AsX(), high.AsX())
	combine(high.AsX(), all.AsX(), all.AsX())
	return all.AsX()
}

// yield ends a kernel that returns the lowest lane of r. The store is an SSE
// instruction, so it comes after the upper lanes are cleared.
func yield(r reg.Register) {
	build.VZEROUPPER()
	build.Store(r, build.ReturnIndex(0))
	build.RET()
}

func dot(set vector.Set) {
	k := set.Begin("dot", "func(x, y []float64) float64")
	x, y, sums := vector.Slice("x"), vector.Slice("y"), accumulators(k)
	sweep(k, func(s step) {
		u, v := s.load(x), s.load(y)
		build.VFMADD231PD(u, v, sums[s.slot])
		k.Free(u, v)
	}, x, y)
	yield(fold(k, sums, build.VADDPD))
}

func addScaled(set vector.Set) {
	k := set.Begin("addScaled", "func(dst []float64, a float64, x []float64)")
	dst, a, x := vector.Slice("dst"), k.Scalar("a"), vector.Slice("x")
	sweep(k, func(s step) {
		sum, v := s.load(dst), s.load(x)
		build.VFMADD231PD(a, v, sum)
		s.store(sum, dst)
		k.Free(sum, v)
	}, dst, x)
	k.End()
}

func scale(set vector.Set) {
	k := set.Begin("scale", "func(dst []float64, a float64, x []float64)")
	dst, a, x := vector.Slice("dst"), k.Scalar("a"), vector.Slice("x")
	sweep(k, func(s step) {
		v := s.load(x)
		build.VMULPD(a, v, v)
		s.store(v, dst)
		k.Free(v)
	}, dst, x)
	k.End()
}

func entrywise(set vector.Set, name string, op instruction) {
	k := set.Begin(name, "func(dst, x, y []float64)")
	dst, x, y := vector.Slice("dst"), vector.Slice("x"), vector.Slice("y")
	sweep(k, func(s step) {
		u, v := s.load(x), s.load(y)
		op(v, u, u)
		s.store(u, dst)
		k.Free(u, v)
	}, dst, x, y)
	k.End()
}

func maxAbs(set vector.Set, magnitude operand.Mem) {
	k := set.Begin("maxAbs", "func(x []float64) float64")
	x, mask := vector.Slice("x"), k.Broadcast(magnitude)
	largest(k, func(s step) reg.VecPhysical {
		v := s.load(x)
		build.VANDPD(mask, v, v)
		return v
	}, x)
}

func maxDiff(set vector.Set) {
	k := set.Begin("maxDiff", "func(x, y []float64) float64")
	x, y, floor := vector.Slice("x"), vector.Slice("y"), zero(k)
	largest(k, func(s step) reg.VecPhysical {
		u, v := s.load(x), s.load(y)
		build.VSUBPD(v, u, u)
		build.VMAXPD(u, floor, u) // in this order a NaN in u survives
		k.Free(v)
		return u
	}, x, y)
}

// largest ends a kernel that returns the largest of its terms, none of which
// is negative. VMAXPD can forget a NaN, so the terms are also summed: the sum
// is NaN exactly when a term is.
func largest(k *vector.Kernel, term func(step) reg.VecPhysical, slices ...operand.Mem) {
	tops, sums := accumulators(k), accumulators(k)
	sweep(k, func(s step) {
		v := term(s)
		build.VMAXPD(tops[s.slot], v, tops[s.slot])
		build.VADDPD(v, sums[s.slot], sums[s.slot])
		k.Free(v)
	}, slices...)
	top, sum := fold(k, tops, build.VMAXPD), fold(k, sums, build.VADDPD)
	const unordered = 3 // sets every bit, which is a NaN, if an operand is NaN
	build.VCMPSD(operand.U8(unordered), sum, sum, sum)
	build.VORPD(sum, top, top)
	yield(top)
}
