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
