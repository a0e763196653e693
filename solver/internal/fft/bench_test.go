package fft

import (
	"fmt"
	"testing"

	"github.com/qbound/qbound/solver/internal/simd"
)

// benchmark times the function that prepare returns, for each set and size.
func benchmark(b *testing.B, prepare func(p *Plan, x []float64) func()) {
	for _, set := range simd.Sets() {
		for log := 10; log <= 20; log++ {
			b.Run(fmt.Sprintf("%s/2^%d", set, log), func(b *testing.B) {
				run := prepare(newPlan(1<<log, kernelsFor(set)), noise(1, 1<<log))
				b.ReportAllocs()
				for b.Loop() {
					run()
				}
			})
		}
	}
}

func BenchmarkConvolve(b *testing.B) {
	benchmark(b, func(p *Plan, x []float64) func() {
		shift := make([]float64, len(x)) // z, so that x neither grows nor decays
		shift[1] = 1
		s := p.Transform(shift)
		return func() { p.Convolve(x, s) }
	})
}

func BenchmarkTransform(b *testing.B) {
	benchmark(b, func(p *Plan, x []float64) func() {
		k := make([]float64, len(x))
		return func() {
			copy(k, x)
			p.Transform(k)
		}
	})
}

func BenchmarkNewPlan(b *testing.B) {
	for _, log := range []int{13, 17} {
		b.Run(fmt.Sprintf("2^%d", log), func(b *testing.B) {
			for b.Loop() {
				newPlan(1<<log, kernelsFor(simd.Best()))
			}
		})
	}
}
