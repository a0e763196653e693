//go:build ignore

// Generate prints uplink.txt: the bytes that reach a 100 Mbit/s link in each
// 10 ms slot of one minute.
package main

import (
	"fmt"
	"math"
	"math/rand/v2"
)

const (
	serviceBytes = 125_000 // what the link sends in a slot
	stageSlots   = 1000
	sigma        = 0.35 // the standard deviation of a slot's logarithm
)

func main() {
	rng := rand.New(rand.NewPCG(1, 1))
	for _, load := range []float64{0.4, 0.6, 0.8, 0.95, 0.85, 0.5} {
		for range stageSlots {
			fmt.Printf("%.0f\n", load*serviceBytes*math.Exp(sigma*rng.NormFloat64()-sigma*sigma/2))
		}
	}
}
