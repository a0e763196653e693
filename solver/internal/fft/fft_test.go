package fft

import (
	"math"
	"testing"
)

func TestShiftWrapsWithASign(t *testing.T) {
	const n = 256
	x, k := make([]float64, n), make([]float64, n)
	for i := range x {
		x[i] = float64(i + 1)
	}
	k[1] = 1
	For(n).Convolve(x, For(n).Transform(k))
	for i, got := range x {
		want := float64(i)
		if i == 0 {
			want = -n
		}
		if math.Abs(got-want) > 1e-11 {
			t.Fatalf("x[%d] = %g, want %g", i, got, want)
		}
	}
}
