package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"

	"github.com/qbound/qbound/tools/asm/vector"
)

// A value is a complex number in each lane of two registers.
type value struct{ re, im reg.VecPhysical }

// A place is where a value lies in memory.
type place struct{ re, im operand.Mem }

func (p place) offset(bytes int) place { return place{p.re.Offset(bytes), p.im.Offset(bytes)} }

// A kernel emits complex arithmetic. Its methods use up the values that they
// are given, except for the factor w of a product.
type kernel struct{ *vector.Kernel }

func (k kernel) load(p place) value { return value{k.Load(p.re), k.Load(p.im)} }

func (k kernel) broadcast(p place) value { return value{k.Broadcast(p.re), k.Broadcast(p.im)} }

func (k kernel) store(v value, p place) {
	build.VMOVUPD(v.re, p.re)
	build.VMOVUPD(v.im, p.im)
	k.free(v)
}

func (k kernel) free(v value) { k.Free(v.re, v.im) }

// A direction says whether a butterfly splits a block or joins it again.
type direction bool

const (
	forward direction = true
	inverse direction = false
)

// times returns v·w going forward, and v times the conjugate of w going back.
func (k kernel) times(d direction, v, w value) value {
	intoRe, intoIm := build.VFNMADD231PD, build.VFMADD231PD
	if d == inverse {
		intoRe, intoIm = intoIm, intoRe
	}
	re := k.Take()
	build.VMULPD(w.re, v.re, re)
	intoRe(w.im, v.im, re)
	build.VMULPD(w.re, v.im, v.im)
	intoIm(w.im, v.re, v.im)
	k.Free(v.re)
	return value{re, v.im}
}

func (k kernel) addSub(a, b reg.VecPhysical) (sum, difference reg.VecPhysical) {
	difference = k.Take()
	build.VSUBPD(b, a, difference)
	build.VADDPD(b, a, a)
	k.Free(b)
	return a, difference
}

// cross returns a + b and a − b.
func (k kernel) cross(a, b value) (sum, difference value) {
	sum.re, difference.re = k.addSub(a.re, b.re)
	sum.im, difference.im = k.addSub(a.im, b.im)
	return sum, difference
}

// crossI returns a + i·b and a − i·b.
func (k kernel) crossI(a, b value) (sum, difference value) {
	difference.re, sum.re = k.addSub(a.re, b.im)
	sum.im, difference.im = k.addSub(a.im, b.re)
	return sum, difference
}

// butterfly transforms two or four values in place. It calls twist(j) to
// multiply v[j] by the jth power of the block's root.
func (k kernel) butterfly(d direction, v []value, twist func(j int)) {
	twistAll := func() {
		for j := 1; j < len(v); j++ {
			twist(j)
		}
	}
	if d == forward {
		twistAll()
	}
	switch {
	case len(v) == 2:
		v[0], v[1] = k.cross(v[0], v[1])
	case d == forward:
		p, r := k.cross(v[0], v[2])
		q, s := k.cross(v[1], v[3])
		v[0], v[1] = k.cross(p, q)
		v[2], v[3] = k.crossI(r, s)
	default:
		p, q := k.cross(v[0], v[1])
		r, s := k.cross(v[2], v[3])
		v[0], v[2] = k.cross(p, r)
		v[3], v[1] = k.crossI(q, s)
	}
	if d == inverse {
		twistAll()
	}
}
