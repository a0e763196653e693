// Command fft generates the assembly of solver/internal/fft. The Go twins in
// that package say what each kernel computes.
package main

import (
	"fmt"

	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"

	"github.com/qbound/qbound/tools/asm/vector"
)

func main() {
	build.ConstraintExpr("!purego")
	order := pairOrder()
	for _, set := range vector.Sets {
		for _, radix := range []int{2, 4} {
			pass(set, "split", forward, radix)
			pass(set, "join", inverse, radix)
		}
		transformLeaves(set, order)
		convolveLeaves(set, order)
		reciprocal(set)
	}
	build.Generate()
}

func slices(re, im string) place { return place{vector.Slice(re), vector.Slice(im)} }

// power returns the place of wʲ in a block's entry in a table of roots, whose
// numbers lie stride bytes apart.
func power(roots operand.Mem, j, stride int) place {
	return place{roots, roots.Offset(stride)}.offset(2 * (j - 1) * stride)
}

// pass generates one level of butterflies. A block's parts are whole vectors,
// so all lanes share its roots, which stay in registers.
func pass(set vector.Set, name string, d direction, radix int) {
	k := kernel{set.Begin(fmt.Sprint(name, radix), "func(re, im, roots []float64, size int)")}
	x, roots, left := slices("re", "im"), vector.Slice("roots"), vector.Len("re")
	size := build.Load(build.Param("size"), build.GP64())

	// The distance in bytes to the second part of a block, and to the last.
	part, last := build.GP64(), build.GP64()
	build.IMUL3Q(operand.U8(8/radix), size, part)
	build.IMUL3Q(operand.U8(radix-1), part, last)
	parts := make([]place, radix)
	for j := range parts {
		switch j {
		case 0:
			parts[j] = x
		case radix - 1:
			parts[j] = place{x.re.Idx(last, 1), x.im.Idx(last, 1)}
		default:
			parts[j] = place{x.re.Idx(part, uint8(j)), x.im.Idx(part, uint8(j))}
		}
	}

	build.Label("block")
	w := make([]value, radix)
	for j := 1; j < radix; j++ {
		w[j] = k.broadcast(power(roots, j, 8))
	}
	column := build.GP64()
	build.MOVQ(part, column)

	build.Label("column")
	v := make([]value, radix)
	for j, p := range parts {
		v[j] = k.load(p)
	}
	k.butterfly(d, v, func(j int) { v[j] = k.times(d, v[j], w[j]) })
	for j, p := range parts {
		k.store(v[j], p)
	}
	vector.Advance(k.Bytes(), x.re, x.im)
	build.SUBQ(operand.U8(k.Bytes()), column)
	build.JG(operand.LabelRef("column"))

	build.ADDQ(last, x.re.Base)
	build.ADDQ(last, x.im.Base)
	vector.Advance(16*(radix-1), roots)
	build.SUBQ(size, left)
	build.JG(operand.LabelRef("block"))
	k.End()
}

func reciprocal(set vector.Set) {
	k := kernel{set.Begin("reciprocal", "func(re, im, kre, kim []float64, c, scale float64)")}
	dst, spectrum := slices("re", "im"), slices("kre", "kim")
	c, scale := k.Scalar("c"), k.Scalar("scale")
	vector.Loop("entry", vector.Len("re"), k.Lanes, func() {
		v, factor := k.load(spectrum), k.Take()
		build.VSUBPD(v.re, c, v.re)
		build.VMULPD(v.re, v.re, factor)
		build.VFMADD231PD(v.im, v.im, factor)
		build.VDIVPD(factor, scale, factor)
		build.VMULPD(factor, v.re, v.re)
		build.VMULPD(factor, v.im, v.im)
		k.store(v, dst)
		vector.Advance(k.Bytes(), dst.re, dst.im, spectrum.re, spectrum.im)
	})
	k.End()
}
