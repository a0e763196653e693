package source_test

import (
	"fmt"
	"log"
	"strings"
	"time"

	"github.com/qbound/qbound/client/source"
)

func ExampleRead() {
	file := strings.NewReader(`time,length
0.000,1500
0.004,64
0.031,576
`)
	for batch, err := range source.Read(file, source.Options{Values: source.Packets, Slot: 10 * time.Millisecond}) {
		if err != nil {
			log.Fatal(err)
		}
		for i, bits := range batch.Bits {
			fmt.Println("slot", batch.FirstSlot+uint64(i), "has", bits, "bits")
		}
	}
	// Output:
	// slot 0 has 12512 bits
	// slot 1 has 0 bits
	// slot 2 has 0 bits
	// slot 3 has 4608 bits
}

func ExampleOpen() {
	file := strings.NewReader(`Time;In (Mbit/s)
2026-03-01 09:00;1,5
2026-03-01 09:05;2,25
2026-03-01 09:15;3
`)
	r, err := source.Open(file, source.Options{Name: "uplink.csv"})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(r.Values(), "in slots of", r.Slot())
	for batch, err := range r.Samples() {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println("from slot", batch.FirstSlot, batch.Bits)
	}
	fmt.Println(r.Summary())
	// Output:
	// bits/s in slots of 5m0s
	// from slot 0 [4.5e+08 6.75e+08]
	// from slot 3 [9e+08]
	// uplink.csv: read 3 rows of bits/s × 1000000 from "In (Mbit/s)", with decimal commas; times from "Time"; 4 slots of 5m, 1 gap of 1 slot in all
}
