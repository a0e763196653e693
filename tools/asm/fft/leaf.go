package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"

	"github.com/qbound/qbound/tools/asm/vector"
)

const (
	leafBytes  = 16 * 8 // the real or the imaginary parts of a leaf
	entryBytes = 6 * 8  // the three roots of a block
)

// A leaf emits the last two levels, on blocks of 16 and of 4, without leaving
// the registers. Four values hold a leaf, a quarter in each, so the first
// level works across registers; after a 4×4 transpose, so does the second.
// AVX-512 does the same to two leaves at once, one in each half of a register.
type leaf struct {
	kernel
	x               place
	roots16, roots4 operand.Mem
	low, high       reg.VecPhysical // AVX-512's operands for swapPairs
	upper           reg.Register    // AVX-512's mask of the second leaf's lanes
	v               [4]value
}

// pairOrder declares the lanes that swapPairs picks under AVX-512.
func pairOrder() operand.Mem {
	table := build.GLOBL("pairOrder", build.RODATA|build.NOPTR)
	for i, lane := range []uint64{0, 1, 8, 9, 4, 5, 12, 13, 2, 3, 10, 11, 6, 7, 14, 15} {
		build.DATA(8*i, operand.U64(lane))
	}
	return table
}

func beginLeaf(k *vector.Kernel, order operand.Mem) *leaf {
	l := &leaf{kernel: kernel{k}, x: slices("re", "im")}
	l.roots16, l.roots4 = vector.Slice("roots16"), vector.Slice("roots4")
	if l.double() {
		l.low, l.high, l.upper = k.Load(order), k.Load(order.Offset(k.Bytes())), build.K()
		mask := build.GP32()
		build.MOVL(operand.U32(0xf0), mask)
		build.KMOVW(mask, l.upper)
	}
	return l
}

func (l *leaf) double() bool { return l.Lanes == 8 }

// each emits body for every leaf, or pair of leaves.
func (l *leaf) each(body func()) {
	vector.Loop("leaf", vector.Len("re"), 4*l.Lanes, func() {
		body()
		vector.Advance(4*l.Bytes(), l.x.re, l.x.im)
		vector.Advance(l.Lanes/4*entryBytes, l.roots16)
		vector.Advance(l.Lanes*entryBytes, l.roots4)
	})
	l.End()
}

func (l *leaf) loadQuarter(m operand.Mem) reg.VecPhysical {
	r := l.Take()
	build.VMOVUPD(m, r.AsY())
	if l.double() {
		build.VINSERTF64X4(operand.U8(1), m.Offset(leafBytes), r, r)
	}
	return r
}

func (l *leaf) storeQuarter(r reg.VecPhysical, m operand.Mem) {
	build.VMOVUPD(r.AsY(), m)
	if l.double() {
		build.VEXTRACTF64X4(operand.U8(1), r, m.Offset(leafBytes))
	}
	l.Free(r)
}

// level emits a butterfly on l.v, fetching each root just before its use.
func (l *leaf) level(d direction, root func(j int) value) {
	l.butterfly(d, l.v[:], func(j int) {
		w := root(j)
		l.v[j] = l.times(d, l.v[j], w)
		l.free(w)
	})
}

func (l *leaf) root16(j int) value {
	p := power(l.roots16, j, 8)
	w := l.broadcast(p)
	if l.double() {
		build.VBROADCASTSD(p.re.Offset(entryBytes), l.upper, w.re)
		build.VBROADCASTSD(p.im.Offset(entryBytes), l.upper, w.im)
	}
	return w
}

func (l *leaf) root4(j int) value { return l.load(power(l.roots4, j, l.Bytes())) }

// swapSingles exchanges the odd lanes of a with the even lanes of b.
func (l *leaf) swapSingles(a, b reg.VecPhysical) (_, _ reg.VecPhysical) {
	even := l.Take()
	build.VUNPCKLPD(b, a, even)
	build.VUNPCKHPD(b, a, b)
	l.Free(a)
	return even, b
}

// swapPairs exchanges the odd pairs of lanes of a with the even pairs of b.
func (l *leaf) swapPairs(a, b reg.VecPhysical) (_, _ reg.VecPhysical) {
	even := l.Take()
	if l.double() {
		build.VMOVAPD(a, even)
		build.VPERMT2PD(b, l.low, even)
		build.VPERMT2PD(b, l.high, a)
	} else {
		build.VINSERTF128(operand.U8(1), b.AsX(), a, even)
		build.VPERM2F128(operand.U8(0x31), b, a, a)
	}
	l.Free(b)
	return even, a
}

// transpose moves lane j of value i to lane i of value j, within each leaf.
func (l *leaf) transpose() {
	swap := func(op func(a, b reg.VecPhysical) (_, _ reg.VecPhysical), a, b *value) {
		a.re, b.re = op(a.re, b.re)
		a.im, b.im = op(a.im, b.im)
	}
	swap(l.swapSingles, &l.v[0], &l.v[1])
	swap(l.swapSingles, &l.v[2], &l.v[3])
	swap(l.swapPairs, &l.v[0], &l.v[2])
	swap(l.swapPairs, &l.v[1], &l.v[3])
}

// split reads a leaf and leaves its spectrum in l.v.
func (l *leaf) split() {
	for j := range l.v {
		p := l.x.offset(j * leafBytes / 4)
		l.v[j] = value{l.loadQuarter(p.re), l.loadQuarter(p.im)}
	}
	l.level(forward, l.root16)
	l.transpose()
	l.level(forward, l.root4)
}

// join undoes split, up to a factor of 16.
func (l *leaf) join() {
	l.level(inverse, l.root4)
	l.transpose()
	l.level(inverse, l.root16)
	for j, v := range l.v {
		p := l.x.offset(j * leafBytes / 4)
		l.storeQuarter(v.re, p.re)
		l.storeQuarter(v.im, p.im)
	}
}

func transformLeaves(set vector.Set, order operand.Mem) {
	l := beginLeaf(set.Begin("transformLeaves", "func(re, im, roots16, roots4 []float64, scale float64)"), order)
	scale := l.Scalar("scale")
	l.each(func() {
		l.split()
		for j, v := range l.v {
			build.VMULPD(scale, v.re, v.re)
			build.VMULPD(scale, v.im, v.im)
			l.store(v, l.x.offset(j*l.Bytes()))
		}
	})
}

func convolveLeaves(set vector.Set, order operand.Mem) {
	l := beginLeaf(set.Begin("convolveLeaves", "func(re, im, roots16, roots4, kre, kim []float64)"), order)
	spectrum := slices("kre", "kim")
	l.each(func() {
		l.split()
		for j, v := range l.v {
			w := l.load(spectrum.offset(j * l.Bytes()))
			l.v[j] = l.times(forward, v, w)
			l.free(w)
		}
		l.join()
		vector.Advance(4*l.Bytes(), spectrum.re, spectrum.im)
	})
}
