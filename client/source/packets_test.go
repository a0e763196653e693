package source

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"
)

func TestPackets(t *testing.T) {
	for _, tc := range []struct {
		text, column string
		want         slots
		wantErr      string
	}{
		{"7.5 1", "", slots{8}, ""},
		// In floats, (0.3 − 0.1)/0.1 is below 2.
		{"0.1 1\n0.199999999 2\n0.3 4\n0.3 4\n", "", slots{24, 0, 64}, ""},
		{"-0.1,1\n1e-05,2\n", "", slots{8, 16}, ""},
		{"0.05 1\n0 2\n0.12 4\n0.09 8\n", "", slots{88, 32}, ""},
		{"0,1\n0.1,\n0.15,2\n0.2,4\n", "", slots{8, unknown, 32}, ""},

		// Units of time.
		{"1700000000.000000001 1\n1700000000.1 2\n1700000000.100000001 4\n", "", slots{24, 32}, ""},
		{"1700000000001 1\n1700000000100 2\n1700000000101 4\n", "", slots{24, 32}, ""},
		{"1700000000000001 1\n1700000000100000 2\n1700000000100001 4\n", "", slots{24, 32}, ""},
		{"1700000000000000001 1\n1700000000100000000 2\n1700000000100000001 4\n", "", slots{24, 32}, ""},
		{"timeMs,size\n1,1\n100,2\n101,4\n", "", slots{24, 32}, ""},
		{"Time (µs),size\n0,1\n100000,2\n", "", slots{8, 16}, ""},
		{"86400000000000 1\n", "", nil, `f line 1: the time "86400000000000" could be in s, ms, us or ns`},
		{"0 1\n100 2\n", "", nil, `f line 1: the time "0" could be in s, ms, us or ns; pass --time-unit`},
		{"0 ms,1\n0.1 s,2\n", "", slots{8, 16}, ""},
		{"23:59:59.95 1\n00:00:00.05 2\n", "", slots{8, 16}, ""},
		{"3.1 4\n3.0 2\n", "", slots{16, 32}, ""},

		// Columns.
		{"Length,Time\n1,0\n2,0.1\n", "", slots{8, 16}, ""},
		{"1,0\n2,0.1\n", "1", slots{8, 16}, ""},
		{"0 80 1\n0.1 80 2\n", "3", slots{8, 16}, ""},
		{`"No.","Time","Length","Info"` + "\n" + `"1","0.0","2","a, b"`, "", slots{16}, ""},
		{"0 80 1\n", "", nil, "f line 1: several columns have numbers"},
		{"no,at,len\n1,0,1\n", "", nil, "f line 2: several columns could be the times"},
		{"frame.time_delta,frame.len\n0,1\n0.06,2\n0.06,4\n", "", slots{24, 32}, ""},
		{"# columns: bytes, timeToNext\n1,0.09999999999999\n2,0\n", "", slots{8, 16}, ""},
		{"time,size_bits\n0,8\n", "", nil, `f: the name of the column "size_bits" rules out`},
		{"1500\n", "", nil, `f line 1: "1500" is not a time and a value`},
		{"t,len\n0,\n", "", slots{unknown}, "f: it has no samples"},

		// The rows before a bad one are kept.
		{"0 1\n0.1 -2\n", "", slots{8}, `f line 2: "-2" is negative`},
		{"0 1\n0.1 0.5\n", "", slots{8}, `f line 2: 0.5 is not a packet's size`},
		{"0 1\n0.1 1e300\n", "", slots{8}, `f line 2: 1e+300 is not a packet's size`},
		{"0,1\n,2\n", "", slots{8}, "f line 2: the row has no time"},
		{"0.5,1\n0.6s!,1\n", "", slots{8}, `f line 2: "0.6s!" is not a time`},
		{"0 1\n0.1 2\n1700000000 4\n0.2 8\n", "", slots{8, 16}, `f line 3: its time is 472222h13m19.9s after`},
		{"1700000000 1\n1700000000100 2\n", "", slots{8}, `f line 2: the time "1700000000100" is more than a century`},
		{"1700000000 1\n1700000000.01 1\n5 2\n", "", slots{16}, `f line 3: its time is 472222h13m15.01s before`},
		{"1 1\n2.1 2\n0.9 4\n", "", slots{0: 8, 11: 16}, `f line 3: its time is 1.2s before`},
	} {
		check(t, tc.text, Options{Values: Packets, Slot: 100 * time.Millisecond, Column: tc.column}, tc.want, tc.wantErr)
	}
}

func TestSilenceIsLimitedInSlots(t *testing.T) {
	check(t, "0.0 1\n17 1\n", Options{Values: Packets, Slot: time.Microsecond}, slots{8}, `f line 2: its time is 17000000 slots after`)
}

// Slightly shuffled packets give the slots that integer division gives, whether
// the window is filled by time or by count.
func TestPacketsEqualIntegerDivision(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 1))
	for _, meanGap := range []int64{10, 1e6} { // ns
		const origin = 1_700_000_000_123_456_789
		slot := meanGap * (1 + rng.Int64N(5))
		var want slots
		var text []string
		for at := int64(0); len(text) < 3*reorderPackets; at += rng.Int64N(2*meanGap + 1) {
			size := rng.IntN(1500)
			want = append(want, make(slots, int(at/slot)+1-len(want))...)
			want[at/slot] += float64(8 * size)
			text = append(text, fmt.Sprintf("%d.%09d %d", (origin+at)/1e9, (origin+at)%1e9, size))
		}
		for start := 0; start < len(text); start += 256 {
			part := text[start : start+256]
			rng.Shuffle(len(part), func(i, j int) { part[i], part[j] = part[j], part[i] })
		}
		check(t, strings.Join(text, "\n"), Options{Values: Packets, Slot: time.Duration(slot)}, want, "")
	}
}

func TestDisorderPastTheCountIsRefused(t *testing.T) {
	o := Options{Values: Packets, Slot: time.Second}
	check(t, strings.Repeat("0.5 1\n", reorderPackets)+"0.4 1\n", o, slots{8 * (reorderPackets + 1)}, "")
	check(t, strings.Repeat("0.5 1\n", reorderPackets+1)+"0.4 1\n", o, slots{8 * (reorderPackets + 1)}, `f line 4098: its time is 100ms before`)
}
