package traffic

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/qbound/qbound/solver/queue"
)

func TestTheReplaysQuantilesAreExact(t *testing.T) {
	for seed := range uint64(200) {
		rng := rand.New(rand.NewPCG(seed, 3))
		s := link(10, math.Exp2(float64(rng.IntN(45))), 0)
		bits := draw(rng, "exponential", 1+rng.IntN(300), 3+10*rng.Float64())
		l := newPipeline(s, State{Observed: min(s.Buffer, 40*rng.Float64())})
		o := l.replay(Period{Bits: bits}, newLevelSet(s.Buffer, len(bits)))

		var levels []float64
		level, delivered, sum := l.level, 0.0, 0.0
		for _, a := range bits {
			sent := min(10, level+a)
			level = min(max(level+(a-10), 0), s.Buffer)
			levels, delivered, sum = append(levels, level), delivered+sent, sum+sent*level
		}
		delivered, sum = delivered+level, sum+level*level/2
		late := func(x float64) float64 {
			share := max(0, level-x) / delivered
			for _, q := range levels {
				if q > x {
					share += 10 / delivered
				}
			}
			return share
		}
		slices.Sort(levels)
		for _, p := range []float64{0.01, 0.5, 0.9, 0.99, 0.999} {
			if got, want := o.Quantile(p), levels[int(math.Ceil(p*float64(len(levels))-1e-9))-1]; got != want {
				t.Fatalf("seed %d: the quantile %v is %v, want %v", seed, p, got, want)
			}
			if x := o.TrafficQuantile(p); late(x+1e-7) > 1-p || x > 0 && late(x-1e-7) <= 1-p {
				t.Fatalf("seed %d: the traffic's quantile %v is %v, with %v above", seed, p, x, late(x))
			}
		}
		if got := o.MeanTrafficQueue(); math.Abs(got-sum/delivered) > 1e-9*got {
			t.Fatalf("seed %d: the traffic's mean is %v, want %v", seed, got, sum/delivered)
		}
	}
}

type packet struct{ time, bits float64 }

// trains returns 8 s of packets. Most come in trains at up to 400 Mbit/s, with long gaps.
func trains(seed uint64) (packets []packet, slots []float64) {
	rng, slots := rand.New(rand.NewPCG(seed, 4)), make([]float64, 8000)
	for at := 0.0; ; at += 0.05 * rng.ExpFloat64() {
		rate := 400e6 * (0.05 + rng.Float64())
		for range 1 + int(30*math.Pow(rng.ExpFloat64(), 2)) {
			p := packet{at, 8 * float64(64+rng.IntN(1437))}
			if at >= 8 {
				return packets, slots
			}
			packets = append(packets, p)
			slots[int(at*1000)] += p.bits
			at += p.bits / rate
		}
	}
}

// latePackets returns the share of the bits that a packet queue delivers which waited
// longer than limit for their turn.
func latePackets(packets []packet, capacity, buffer, limit float64) float64 {
	var free, late, delivered float64 // free is when the port will have sent all that it holds
	for _, p := range packets {
		wait := max(0, free-p.time)
		if wait*capacity+p.bits > buffer {
			continue
		}
		free, delivered = p.time+wait+p.bits/capacity, delivered+p.bits
		if wait > limit {
			late += p.bits
		}
	}
	return late / delivered
}

func TestASizeForTrafficDelayIsWhatAPacketQueueNeeds(t *testing.T) {
	for seed := range uint64(4) {
		packets, bits := trains(seed)
		limit := time.Duration(5*(1+seed)) * time.Millisecond
		s := Settings{Slot: time.Millisecond, Buffer: 8e6, Models: []Model{Correlated}, OfferedLoad: true, Objective: Objective{MaxTrafficDelay: limit}}
		need := s.Buffer / limit.Seconds()
		for latePackets(packets, need/1.005, s.Buffer, limit.Seconds()) <= 0.01 {
			need /= 1.005
		}
		z := size(t, s, Question{}, bits)
		if ratio := z.Recommended / need; z.Basis != FromSlots || ratio < 0.95 || ratio > 1.25 || z.Delay != (DelayCaution{}) {
			t.Errorf("seed %d: got %v on the basis %v with %+v, and packets need %v", seed, z.Recommended, z.Basis, z.Delay, need)
		}

		// The same limit on the time lets far more be late, and a caution says how much.
		s.Objective = Objective{MaxDelay: limit}
		z = size(t, s, Question{}, bits)
		if late := latePackets(packets, z.Recommended, s.Buffer, limit.Seconds()); late < 0.1 || math.Abs(z.Delay.LateTraffic/late-1) > 0.15 {
			t.Errorf("seed %d: the caution is %+v, and %v of the packets are late", seed, z.Delay, late)
		}
	}
}

func TestWhatDecidesATrafficDelay(t *testing.T) {
	// With slots of 1 s, the link sends 100 a slot, and a wait of 10 s is a queue of 1,000.
	burst := func(bits float64) []float64 { return append([]float64{bits}, make([]float64, 3199)...) }
	limit := func(d time.Duration) func(*Settings) { return func(s *Settings) { s.Objective.MaxTrafficDelay = d } }
	short := limit(100 * time.Millisecond)
	for _, test := range []struct {
		name     string
		change   func(*Settings)
		period   Period
		verdict  queue.Verdict
		evidence Evidence
	}{
		{"a slot to spare", nil, Period{Bits: burst(990)}, queue.Met, FineSlots},
		{"less than that", nil, Period{Bits: burst(1090)}, queue.Undecided, Insufficient},
		{"less, but even", func(s *Settings) { s.EvenSlots = true }, Period{Bits: burst(1090)}, queue.Met, FineSlots},
		{"less, but slow ingress", func(s *Settings) { s.Ingress = 1090 }, Period{Bits: burst(1090)}, queue.Met, Range},
		{"one late burst in idle time", nil, Period{Bits: burst(2000)}, queue.Violated, FineSlots},
		{"a burst in the last slot", nil, Period{Bits: []float64{0, 0, 0, 2000}}, queue.Violated, FineSlots},
		{"no traffic", nil, Period{Bits: each(0)}, queue.Met, FineSlots},
		{"no slot", nil, Period{Bits: each(math.NaN())}, queue.Undecided, Insufficient},
		{"a buffer within the limit", func(s *Settings) { s.Buffer = 1000 }, Period{Bits: burst(2000)}, queue.Met, FineSlots},

		{"slots fine for loss only", short, Period{Bits: each(50)}, queue.Undecided, Insufficient},
		{"too little to be late", short, Period{Bits: each(5)}, queue.Met, Range},
		{"long slots, said to be even", func(s *Settings) { short(s); s.EvenSlots = true }, Period{Bits: each(50)}, queue.Met, AssumedEven},
		{"long slots, slow ingress", func(s *Settings) { short(s); s.Ingress = 100 }, Period{Bits: each(50)}, queue.Met, Range},
		{"long slots, overload", short, Period{Bits: each(150)}, queue.Violated, Range},
		{"carried and busy", func(s *Settings) { limit(2 * time.Second)(s); s.OfferedLoad, s.CarriedLoad = false, true }, Period{Bits: each(100)}, queue.Undecided, Insufficient},
		{"short peaks", short, Period{Bits: each(50), Counts: Counts{PeakQueue: each(9)}}, queue.Met, DeviceCounts},
		{"a long peak where the traffic is", short, Period{Bits: burst(50), Counts: Counts{PeakQueue: burst(40)}}, queue.Undecided, Insufficient},
	} {
		s := Settings{
			Slot: time.Second, Capacity: 100, Buffer: 5000, OfferedLoad: true, Models: []Model{Correlated}, RunLength: time.Hour,
			Objective: Objective{MaxTrafficDelay: 10 * time.Second}, Headroom: true,
		}
		if test.change != nil {
			test.change(&s)
		}
		r := solveOne(t, s, test.period)
		if r.Verdict != test.verdict || r.Evidence != test.evidence || r.Headroom >= 1 != (r.Verdict == queue.Met) {
			t.Errorf("%s: got the verdict %v on the evidence %v with a headroom of %v, want %v on %v", test.name, r.Verdict, r.Evidence, r.Headroom, test.verdict, test.evidence)
		}
	}
}

// evenLateShare returns the share of the admitted traffic that finds more than a wait's
// queue on s, when each slot comes in a thousand equal parts.
func evenLateShare(s Settings, bits []float64, wait time.Duration) float64 {
	const parts = 1000
	var level, late, admitted float64
	for _, volume := range bits {
		for range parts {
			level = max(0, level-s.sends(s.Slot)/parts)
			part := min(volume/parts, s.Buffer-level)
			if level > s.sends(wait) {
				late += part
			}
			level, admitted = level+part, admitted+part
		}
	}
	return late / admitted
}

func TestEvenTrafficMustMeetItsDelayBetweenTheEndsOfSlots(t *testing.T) {
	// The backlog builds through one slot and drains through the next. One slot's service
	// is under 1% of the traffic, and two are over it.
	bits := slices.Repeat([]float64{90e3}, 150)
	bits[70], bits[71] = 140e3, 60e3
	const limit = 10 * time.Millisecond
	s := Settings{
		Slot: time.Second, Capacity: 100e3, Buffer: 50e3, EvenSlots: true, OfferedLoad: true,
		Models: []Model{Correlated}, RunLength: time.Hour, Objective: Objective{MaxTrafficDelay: limit},
	}
	r, late := solveOne(t, s, Period{Bits: bits}), evenLateShare(s, bits, limit)
	if late < 0.014 || r.Verdict != queue.Undecided || !r.Doubts.HiddenWait || math.Abs(r.Observed.lateEvenTraffic()-late) > 1e-4 {
		t.Errorf("%v is late, and the replay has %v; got the verdict %v with %+v", late, r.Observed.lateEvenTraffic(), r.Verdict, r.Doubts)
	}
	s.Capacity = size(t, s, Question{}, bits).Recommended
	if late := evenLateShare(s, bits, limit); late > 0.0101 {
		t.Errorf("%v is late at the recommended %v", late, s.Capacity)
	}
}

func TestLongSlotsGiveOnlyAFloorForTrafficDelay(t *testing.T) {
	s := Settings{Slot: 100 * time.Millisecond, Buffer: 1e9, Models: []Model{Correlated}, Objective: Objective{MaxTrafficDelay: 10 * time.Millisecond}}
	if z := size(t, s, Question{}, bursty(1, 200, 1e5)); z.Basis != Floor || !z.Doubts.HiddenWait {
		t.Errorf("got the basis %v, with %+v", z.Basis, z.Doubts)
	}
}

// floodAmid returns steady traffic with one short flood. What a link delivers of the flood is
// all late, and is more on a faster link, while the steady traffic is never late.
func floodAmid(steady, flood float64) []float64 {
	bits := slices.Repeat([]float64{steady}, 20000)
	for i := range 20 {
		bits[100+i] = flood
	}
	return bits
}

func TestSizingPassesOverACapacityThatAFasterLinkWouldBreak(t *testing.T) {
	bits, s := floodAmid(10, 1e4), link(0, 800, 0)
	s.Models, s.OfferedLoad, s.EvenSlots, s.Objective = []Model{Correlated}, true, true, Objective{MaxTrafficDelay: 4 * s.Slot}
	verdictAt := func(service float64) queue.Verdict {
		at := s
		at.Capacity = service / s.Slot.Seconds()
		return solveOne(t, at, Period{Bits: bits}).Verdict
	}
	if slow, faster := verdictAt(30), verdictAt(150); slow != queue.Met || faster != queue.Violated {
		t.Fatalf("the verdicts are %v and then %v, so the case shows nothing", slow, faster)
	}
	z := size(t, s, Question{}, bits)
	if got := z.Recommended * s.Slot.Seconds(); got < 200 || got > 201 || z.Delay.Dropped < 0.4 {
		t.Errorf("got %v a slot with %+v, want the 200 at which the buffer drains in time", got, z.Delay)
	}
}

func TestASearchWithRoomFindsANarrowFailure(t *testing.T) {
	fails := func(v float64) bool { return v > 2 && v < 2.1 || v > 50 }
	s := search{easiest: 1, hardest: 1e9, try: func(v float64) (trial, error) { return trial{passes: !fails(v)}, nil }}
	if got, _ := largestFactor(s); got < 49 {
		t.Fatalf("got %v without room, so the case shows nothing", got)
	}
	s.room = func(v float64) float64 {
		if fails(v) {
			return 0.5
		}
		return 1
	}
	if got, _ := largestFactor(s); got > 2 || got < 1.97 {
		t.Errorf("got %v, want 2", got)
	}
}

func TestTheOrderIsTestedFromTheQueueThatAPeriodInherits(t *testing.T) {
	bits := slices.Concat(slices.Repeat([]float64{20}, 20), make([]float64, 180))
	r, _, err := Solve(t.Context(), link(10, 150, 0), State{Observed: 140}, Period{Bits: bits})
	if err != nil || !r.Order.Matters || r.Order.Own.Lost != 190 || r.Observed.Lost != 190 {
		t.Errorf("got %+v beside a loss of %v, and %v", r.Order, r.Observed.Lost, err)
	}
}

func TestTrafficDelayIsEstimatedFromAProfileOrFromDrops(t *testing.T) {
	r := newRouter(25e6)
	r.Objective = Objective{MaxTrafficDelay: 4 * time.Millisecond}
	need, profiled := r.need(t, Capacity), r.Settings
	profiled.Profile = r.profile(t)
	for _, z := range []*Sizing{sizeOf(t, profiled, Capacity, r.offered), sizeOf(t, r.Settings, Capacity, r.polls)} {
		if ratio := z.Recommended / need; z.Basis != Estimated || ratio < 0.6 || ratio > 1.6 {
			t.Errorf("got %v times the need, on the basis %v from %v", ratio, z.Basis, z.Source)
		}
	}
	report := solveOne(t, profiled, Period{Bits: r.offered.Bits})
	if e := report.Estimate; report.Verdict != queue.Undecided || e.TrafficQuantile(0.9) <= e.Quantile(0.9) {
		t.Errorf("got the verdict %v, and queues of %v for the traffic and %v for the time", report.Verdict, e.TrafficQuantile(0.9), e.Quantile(0.9))
	}
}
