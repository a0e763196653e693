package source

import (
	"bufio"
	"bytes"
	"fmt"
	"math/big"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestColumn(t *testing.T) {
	for _, tc := range []struct {
		text, column string
		want         slots
		wantErr      string
	}{
		{"5", "", slots{5}, ""},
		{" 1 \n\n+2.5\n\t3e2\n-0\n.5\n\"6\"\n", "", slots{1, 2.5, 300, 0, 0.5, 6}, ""},
		{"bits, in all\n1\n2\n", "", slots{1, 2}, ""},
		{"[bits]\n1\n", "", slots{1}, ""},
		{"d\xe9bit\n1\n", "", slots{1}, ""},
		{"port,bits\neth0,1\neth0,2\n", "", slots{1, 2}, ""},
		{"1,\n2,\n", "", slots{1, 2}, ""},
		{"# a, b\n1,10\n,\n2,20\n", "2", slots{10, 20}, ""},
		{"n;Bits In\n0,5;10\n", "bits in", slots{10}, ""},
		{"a\tA\n1\t2\n", "A", slots{2}, ""},
		{"  a   b\n  1 \t 2\n", "b", slots{2}, ""},
		{"n,95th\n0,7\n", "95th", slots{7}, ""},
		{"n,\"a \"\"b\"\"\"\n\"x, y\", \"3\"\n", `a "b"`, slots{3}, ""},

		// Empty cells and their stand-ins are unknown.
		{"n,v\n0,\n1,5\n2,\n3,0\n4,\n5,\n", "v", slots{unknown, 5, unknown, 0, unknown, unknown}, ""},
		{"0\t\t1\n1\t4\t1\n", "2", slots{unknown, 4}, ""},
		{"nan\n1\n#N/A\nNULL\n-\n4\n", "", slots{unknown, 1, unknown, unknown, unknown, 4}, ""},
		{"v\n1\n\"\"\n2\n", "", slots{1, unknown, 2}, ""},
		{"n,v\n0,\n", "v", slots{unknown}, "f: it has no samples, only empty cells"},

		// Bad samples, which are never taken for a header or a comment.
		{"12kB\n4\n", "", nil, `f line 1: the unit "kB" does not suit --values bits`},
		{"1\ntwo\n", "", slots{1}, `f line 2: "two" is not a number`},
		{"１２\n4\n", "", nil, `f line 1: "１２" is not a plain number`},
		{"1\n-2\n", "", slots{1}, `f line 2: "-2" is negative`},
		{"1\nInf\n", "", slots{1}, `f line 2: "Inf" is infinite`},
		{"1\n1e999\n", "", slots{1}, `f line 2: the value is too large`},
		{"1\n0x10\n", "", slots{1}, `f line 2: "0x10" is not a plain number`},
		{"1\n2e\n", "", slots{1}, `f line 2: "2e" is not a number with a known unit`},

		// Doubts are named.
		{"1,5\n2,5\n", "", nil, `f line 1: several columns have numbers; pass --column with one of 1 ("1"), 2 ("5")`},
		{"in,out\n1,\n", "", nil, `f line 2: several columns have numbers; pass --column with one of 1 ("in"), 2 ("out")`},
		{"0,\n1,5\n", "", slots{0}, "f line 2: several columns"},
		{"v\n1,500\n", "", nil, `f line 2: "1,500" could be a fraction or 1500`},
		{"n;v\n0;1.500\n", "v", nil, `f line 2: "1.500" could be a fraction or 1500`},
		{"v\n0.5\n0,5\n", "", slots{0.5}, `f line 3: "0,5" does not have the decimal mark '.'`},
		{"v\n1 23\n", "", nil, "f line 2: several columns"},
		{"a,b\n1,2,3\n", "", nil, `f line 2: "1,2,3" has 3 cells, which the header`},
		{"v\nabout 5\n6\n", "", nil, `f line 2: "about 5" is not a number`},
		{"A title\n\"\"\nv\n5\n", "", slots{5}, ""},
		{"\"\"\n5\n", "", slots{unknown, 5}, ""},
		{"kbit\n-\n5\n", "", slots{5000}, ""},
		{"n,v\n-,kbit\n0,5\n", "v", slots{5000}, ""},
		{"950\n1.200\n", "", slots{950}, `f line 2: "1.200" could be a fraction or 1200`},
		{"0.125\n1.250\n", "", slots{0.125, 1.25}, ""},
		{"1.250\n7\n0.5\n", "", slots{1.25, 7, 0.5}, ""},
		{"1.250\n7\n1.000.000\n", "", slots{1250, 7, 1e6}, ""},
		{"1.250\n2.125\n", "", slots{1.25, 2.125}, ""},
		{"v\n1,250\n0,5\n", "", slots{1.25, 0.5}, ""},
		{"v\n1,250\n12,34,567.5\n", "", slots{1250, 1234567.5}, ""},
		{"v\n1 250\n1'250\n1\xa0250\n", "", slots{1250, 1250, 1250}, ""},
		{"1\n1000\n1.250\n# far enough from the end for the fast path\n", "", slots{1, 1000, 1.25}, ""},
		{"n,v\n0,1\n1,1,234\n", "v", slots{1}, `f line 3: "1,1,234" does not have the 2 cells`},
		{"n,v\n0,1\nTotal:,1\n1,2\n", "v", slots{1}, `f line 3: "Total:,1" is not a number or a row`},
		{"n,v\n\"a\nb\",1\n", "v", nil, "f line 2: a quoted cell does not end"},
		{"a,b\n1,2\n", "3", nil, `f line 2: there is no column 3; pass --column with one of 1 ("a"), 2 ("b")`},
		{"a,b\n1,2\n", "0", nil, "f line 2: there is no column 0"},
		{"a,b\n1,2\n", "c", nil, `f line 2: no column is named "c"`},
		{"a,a\n1,2\n", "a", nil, `f line 2: several columns are named "a"`},
	} {
		check(t, tc.text, Options{Values: Bits, Column: tc.column}, tc.want, tc.wantErr)
	}
}

// Each volume is the float nearest to the exact rational one, on the fast path
// and off it, and so is exact wherever it is whole.
func TestVolumesEqualRationalArithmetic(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for _, tc := range []struct {
		values Values
		slot   time.Duration
		bits   string // for each unit in the file
		below  uint64 // keeps the product within 19 digits
	}{
		{Bits, 0, "1", 1e19},
		{Bytes, time.Hour, "8", 1e16},
		{BitsPerSecond, 70 * time.Millisecond, "0.07", 1e16},
		{BitsPerSecond, 5 * time.Minute, "300", 1e16},
		{BytesPerSecond, 100 * time.Microsecond, "0.0008", 1e16},
		{BytesPerSecond, 16_666_667, "0.133333336", 1e11},
	} {
		factor, _ := new(big.Rat).SetString(tc.bits)
		text, want := []byte("0.0\n"), slots{0}
		for range 3000 {
			number := strconv.FormatUint(rng.Uint64N(tc.below)>>rng.IntN(57), 10)
			switch point := rng.IntN(8 * len(number)); {
			case point < len(number):
				number = number[:point] + "." + number[point:]
			case point == len(number):
				number += fmt.Sprint("e", rng.IntN(80)-40)
			}
			exact, _ := new(big.Rat).SetString(number)
			nearest, _ := exact.Mul(exact, factor).Float64()
			text, want = append(text, number+[]string{"\n", "\n", "\r\n", "\r"}[rng.IntN(4)]...), append(want, nearest)
		}
		check(t, string(text)+"end", Options{Values: tc.values, Slot: tc.slot}, want, fmt.Sprintf(`f line %d: "end"`, len(want)+1))
	}
}

func TestLongColumnSpansBatches(t *testing.T) {
	var text []byte
	var want slots
	for i := range 2*batchSlots + 1 {
		text, want = fmt.Appendln(text, i), append(want, float64(8*i))
	}
	check(t, string(text), Options{Values: Bytes}, want, "")
}

func TestWholeVolumesAreExactPast19Digits(t *testing.T) {
	o := Options{Values: BitsPerSecond, Slot: 16_666_667}
	check(t, "123000000000.000000000000\n499999000000000\n", o, slots{123 * 16_666_667, 499_999 * 16_666_667}, "")
}

// rows returns n lines, given a format for their index and a random volume.
func rows(n int, format string) []byte {
	rng := rand.New(rand.NewPCG(1, 2))
	var text []byte
	for i := range n {
		text = fmt.Appendf(text, format, i, rng.IntN(10<<rng.IntN(12)))
	}
	return text
}

var layouts = []struct {
	name, format string
	options      Options
}{
	{"whole", "%[2]d\n", Options{Values: Bytes}},
	{"decimal", "%[2]d.0123456789012345\n", Options{Values: BitsPerSecond, Slot: 40 * time.Millisecond}},
	{"table", "%d,\"eth0\",%d\n", Options{Values: Bytes, Column: "3"}},
	{"packets", "1700000000.%06d %d\n", Options{Values: Packets, Slot: time.Millisecond}},
}

func drain(tb testing.TB, text []byte, o Options) {
	for _, err := range Read(bytes.NewReader(text), o) {
		if err != nil {
			tb.Fatal(err)
		}
	}
}

func TestNoAllocationPerLine(t *testing.T) {
	const n = 20_000
	for _, l := range layouts {
		text := rows(n, l.format)
		if allocs := testing.AllocsPerRun(1, func() { drain(t, text, l.options) }); allocs > n/100 {
			t.Errorf("%s: %v allocations for %d lines", l.name, allocs, n)
		}
	}
}

// BenchmarkRead reads ten hours of 40 ms slots in each layout. The last case is
// the standard library on the first one's text, for comparison.
func BenchmarkRead(b *testing.B) {
	const n = 900_000
	for _, l := range layouts {
		b.Run(l.name, func(b *testing.B) {
			text := rows(n, l.format)
			for b.Loop() {
				drain(b, text, l.options)
			}
		})
	}
	b.Run("Scanner+ParseFloat", func(b *testing.B) {
		text := string(rows(n, layouts[0].format))
		for b.Loop() {
			for s := bufio.NewScanner(strings.NewReader(text)); s.Scan(); {
				if _, err := strconv.ParseFloat(s.Text(), 64); err != nil {
					b.Fatal(err)
				}
			}
		}
	})
}
