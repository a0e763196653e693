package fft

// A pass splits or joins every block of the given size in re and im, taking
// one entry of roots for each.
type pass func(re, im, roots []float64, size int)

// kernels holds one instruction set's versions of the functions in this file.
// Plan.Rounding counts their sums and products, so all must make the same ones.
type kernels struct {
	// lanes is the number of blocks of four that the leaf kernels take at
	// once. Those blocks' roots are interleaved, and so are their spectra.
	lanes int

	split2, join2, split4, join4 pass

	transformLeaves func(re, im, roots16, roots4 []float64, scale float64)
	convolveLeaves  func(re, im, roots16, roots4, kre, kim []float64)
	reciprocal      func(re, im, kre, kim []float64, c, scale float64)
}

var goKernels = kernels{
	lanes:  1,
	split2: split2Go, join2: join2Go,
	split4: split4Go, join4: join4Go,
	transformLeaves: transformLeavesGo,
	convolveLeaves:  convolveLeavesGo,
	reciprocal:      reciprocalGo,
}

// split2Go replaces the halves a and b of each block by a + w·b and a − w·b.
func split2Go(re, im, roots []float64, size int) {
	for ; len(re) > 0; re, im, roots = re[size:], im[size:], roots[2:] {
		w := complex(roots[0], roots[1])
		for i, j := 0, size/2; j < size; i, j = i+1, j+1 {
			a, b := complex(re[i], im[i]), complex(re[j], im[j])*w
			re[i], im[i] = parts(a + b)
			re[j], im[j] = parts(a - b)
		}
	}
}

// join2Go undoes split2Go, up to a factor of 2.
func join2Go(re, im, roots []float64, size int) {
	for ; len(re) > 0; re, im, roots = re[size:], im[size:], roots[2:] {
		w := complex(roots[0], roots[1])
		for i, j := 0, size/2; j < size; i, j = i+1, j+1 {
			a, b := complex(re[i], im[i]), complex(re[j], im[j])
			re[i], im[i] = parts(a + b)
			re[j], im[j] = parts(over(a-b, w))
		}
	}
}

// split4Go replaces the quarters a, b, c and d of each block by the values of
// a + b·y + c·y² + d·y³ at y = w, −w, iw and −iw.
func split4Go(re, im, roots []float64, size int) {
	for ; len(re) > 0; re, im, roots = re[size:], im[size:], roots[entry4:] {
		w := (*entry)(roots)
		r0, r1, r2, r3 := quarters(re, size/4)
		i0, i1, i2, i3 := quarters(im, size/4)
		for j := range r0 {
			a, b, c, d := spread(complex(r0[j], i0[j]), complex(r1[j], i1[j])*w.power(1),
				complex(r2[j], i2[j])*w.power(2), complex(r3[j], i3[j])*w.power(3))
			r0[j], i0[j] = parts(a)
			r1[j], i1[j] = parts(b)
			r2[j], i2[j] = parts(c)
			r3[j], i3[j] = parts(d)
		}
	}
}

// join4Go undoes split4Go, up to a factor of 4.
func join4Go(re, im, roots []float64, size int) {
	for ; len(re) > 0; re, im, roots = re[size:], im[size:], roots[entry4:] {
		w := (*entry)(roots)
		r0, r1, r2, r3 := quarters(re, size/4)
		i0, i1, i2, i3 := quarters(im, size/4)
		for j := range r0 {
			a, b, c, d := gather(complex(r0[j], i0[j]), complex(r1[j], i1[j]),
				complex(r2[j], i2[j]), complex(r3[j], i3[j]))
			r0[j], i0[j] = parts(a)
			r1[j], i1[j] = parts(over(b, w.power(1)))
			r2[j], i2[j] = parts(over(c, w.power(2)))
			r3[j], i3[j] = parts(over(d, w.power(3)))
		}
	}
}

// transformLeavesGo splits blocks of 16 into single numbers, and scales them.
func transformLeavesGo(re, im, roots16, roots4 []float64, scale float64) {
	split4Go(re, im, roots16, leafSize)
	split4Go(re, im, roots4, 4)
	for j := range re {
		re[j] *= scale
		im[j] *= scale
	}
}

// convolveLeavesGo splits blocks of 16 into single numbers, multiplies those
// by the spectrum in kre and kim, and joins them again.
func convolveLeavesGo(re, im, roots16, roots4, kre, kim []float64) {
	split4Go(re, im, roots16, leafSize)
	for at := 0; at < len(re); at += 4 {
		w := (*entry)(roots4[at/4*entry4:])
		r, i := (*[4]float64)(re[at:]), (*[4]float64)(im[at:])
		kr, ki := (*[4]float64)(kre[at:]), (*[4]float64)(kim[at:])
		a, b, c, d := spread(complex(r[0], i[0]), complex(r[1], i[1])*w.power(1),
			complex(r[2], i[2])*w.power(2), complex(r[3], i[3])*w.power(3))
		a, b, c, d = gather(a*complex(kr[0], ki[0]), b*complex(kr[1], ki[1]),
			c*complex(kr[2], ki[2]), d*complex(kr[3], ki[3]))
		r[0], i[0] = parts(a)
		r[1], i[1] = parts(over(b, w.power(1)))
		r[2], i[2] = parts(over(c, w.power(2)))
		r[3], i[3] = parts(over(d, w.power(3)))
	}
	join4Go(re, im, roots16, leafSize)
}

// reciprocalGo stores scale/(c − k) for each k in kre and kim.
func reciprocalGo(re, im, kre, kim []float64, c, scale float64) {
	for j := range re {
		a, b := c-kre[j], kim[j]
		factor := scale / (a*a + b*b)
		re[j], im[j] = a*factor, b*factor
	}
}

// spread returns a + b·y + c·y² + d·y³ at y = 1, −1, i and −i.
func spread(a, b, c, d complex128) (_, _, _, _ complex128) {
	a, c = a+c, a-c
	b, d = b+d, timesI(b-d)
	return a + b, a - b, c + d, c - d
}

// gather undoes spread, up to a factor of 4.
func gather(a, b, c, d complex128) (_, _, _, _ complex128) {
	a, b = a+b, a-b
	c, d = c+d, timesI(c-d)
	return a + c, b - d, a - c, b + d
}

func timesI(v complex128) complex128 { return complex(-imag(v), real(v)) }

// over returns v times the conjugate of w, which is v/w for a root w.
func over(v, w complex128) complex128 {
	return complex(real(v)*real(w)+imag(v)*imag(w), imag(v)*real(w)-real(v)*imag(w))
}

func parts(v complex128) (re, im float64) { return real(v), imag(v) }

// quarters slices twice so that the compiler sees four equal lengths, and
// drops the bounds checks from loops over them.
func quarters(x []float64, h int) (_, _, _, _ []float64) {
	return x[:h], x[h:][:h], x[2*h:][:h], x[3*h:][:h]
}

// An entry holds the powers of one block's root.
type entry [entry4]float64

func (e *entry) power(j int) complex128 { return complex(e[2*j-2], e[2*j-1]) }
