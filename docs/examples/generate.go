//go:build ignore

// Generate prints the example trace that its argument names, uplink or bursty:
// the bytes that reach a 100 Mbit/s link in each 10 ms slot of one minute.
package main

import (
	"fmt"
	"log"
	"math"
	"math/rand/v2"
	"os"
	"strings"
)

const serviceBytes = 125_000 // what the link sends in a slot

var rng = rand.New(rand.NewPCG(1, 1))

func main() {
	switch strings.Join(os.Args[1:], " ") {
	case "uplink":
		uplink()
	case "bursty":
		bursty()
	default:
		log.Fatal("name the trace to print: uplink or bursty")
	}
}

// uplink holds each load for ten seconds.
func uplink() {
	for _, load := range []float64{0.4, 0.6, 0.8, 0.95, 0.85, 0.5} {
		for range 1000 {
			slot(load, 0.35)
		}
	}
}

// bursty is calm for 1 s and then busy for 100 ms, on average.
func bursty() {
	states := [2]struct{ load, meanSlots float64 }{{0.4, 100}, {1.15, 10}}
	now := 0
	for range 6000 {
		slot(states[now].load, 0.2)
		if rng.Float64() < 1/states[now].meanSlots {
			now = 1 - now
		}
	}
}

// slot prints a log-normal draw, whose logarithm has standard deviation sigma.
func slot(load, sigma float64) {
	fmt.Printf("%.0f\n", load*serviceBytes*math.Exp(sigma*rng.NormFloat64()-sigma*sigma/2))
}
