package traffic

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/qbound/qbound/solver/queue"
)

func size(t *testing.T, s Settings, q Question, bits []float64) *Sizing {
	t.Helper()
	trace, err := NewTrace(s)
	if err == nil {
		err = trace.Add(Batch{Bits: bits})
	}
	if err != nil {
		t.Fatal(err)
	}
	z, err := trace.Size(t.Context(), q)
	if err != nil {
		t.Fatal(err)
	}
	return z
}

func TestRecommendedSizeIsTheLeastThatIsMet(t *testing.T) {
	bits := bursty(5, 3000, 7e5)
	loss, delay := Objective{MaxLoss: 1e-3}, Objective{MaxDelay: 2 * time.Second}
	for _, c := range []struct {
		objective Objective
		question  Question
	}{
		{loss, Question{Find: Capacity}},
		{loss, Question{Find: Capacity, BufferTime: 3 * time.Second}},
		{delay, Question{Find: Capacity}},
		{loss, Question{Find: Buffer}},
	} {
		s := link(1.2e6, 1e7, 1000)
		s.Objective = c.objective
		z := size(t, s, c.question, bits)
		if z.Recommended < z.Observed || z.Recommended > 2*z.Observed || z.OrderMatters != 3 {
			t.Errorf("%+v: got %+v", c, z)
		}
		at := func(size float64) []*Report {
			return analyze(t, (&sizer{Trace: &Trace{settings: s}, Question: c.question}).at(size), bits, len(bits))
		}
		unmet := func(r *Report) bool { return r.Verdict != queue.Met }
		if slices.ContainsFunc(at(z.Recommended), unmet) || !slices.ContainsFunc(at(z.Recommended*0.99), unmet) {
			t.Errorf("%+v: %v is not the edge", c, z.Recommended)
		}
		broken := func(r *Report) bool { return r.Observed.LossRatio() > 1e-3 }
		if c.objective == delay {
			broken = func(r *Report) bool { return r.Observed.LateSlots > 10 }
		}
		if slices.ContainsFunc(at(z.Observed), broken) || !slices.ContainsFunc(at(z.Observed*0.997), broken) {
			t.Errorf("%+v: %v is not the replay's edge", c, z.Observed)
		}
	}
}

// A countingContext counts the calls of Err, in which a server pauses a solve.
type countingContext struct {
	context.Context
	calls atomic.Int64
}

func (c *countingContext) Err() error {
	c.calls.Add(1)
	return c.Context.Err()
}

func TestSizingCanBePausedInEveryPeriod(t *testing.T) {
	const periods, slots = 200, 10
	s := link(1.2e6, 1e6, slots)
	s.Objective.MaxLoss, s.Models = 1e-3, []Model{Correlated}
	trace, err := NewTrace(s)
	if err == nil {
		err = trace.Add(Batch{Bits: bursty(5, periods*slots, 7e5)})
	}
	if err != nil {
		t.Fatal(err)
	}
	ctx := &countingContext{Context: t.Context()}
	if _, err := trace.Size(ctx, Question{Find: Capacity}); err != nil || ctx.calls.Load() < periods {
		t.Errorf("%d chances to pause in %d periods: %v", ctx.calls.Load(), periods, err)
	}
}

func TestPoissonNeedsABufferOf28(t *testing.T) {
	const slots = 400_000
	var bits []float64
	for k, p := 0.0, math.Exp(-0.8); p*slots >= 0.5; k, p = k+1, p*0.8/(k+1) {
		bits = append(bits, slices.Repeat([]float64{k}, int(math.Round(p*slots)))...)
	}
	outcome(queue.Queue{}, 0, bits, rand.NewPCG(1, 1)) // shuffles them
	s := link(1, 0, 0)
	s.Objective.MaxLoss, s.Models = 1e-6, []Model{Independent}
	if z := size(t, s, Question{Find: Buffer}, bits); z.Models[Independent] != 28 || z.Recommended != max(28, z.Observed) {
		t.Errorf("got %+v", z)
	}
}

func TestNoBufferHelps(t *testing.T) {
	bits := bursty(6, 2000, 7e5)
	overloaded, slow := link(5e5, 0, 0), link(1e6, 0, 0)
	overloaded.Objective, slow.Objective = Objective{MaxLoss: 1e-3}, Objective{MaxLoss: 1e-3, MaxDelay: time.Second}
	for _, s := range []Settings{overloaded, slow} {
		if z := size(t, s, Question{Find: Buffer}, bits); !math.IsInf(z.Recommended, 1) || z.Overloaded != (s.Capacity == 5e5) {
			t.Errorf("got %+v", z)
		}
	}
}

func TestSizesOfLightTraffic(t *testing.T) {
	s := link(10, 0, 0)
	s.Objective.MaxLoss = 1e-9
	for _, c := range []struct {
		find Resource
		bits []float64
		want float64
	}{{Buffer, []float64{3, 10}, 0}, {Buffer, []float64{0}, 0}, {Capacity, []float64{0}, 0}, {Capacity, []float64{3, 10}, 10}} {
		if z := size(t, s, Question{Find: c.find, CurvePoints: 2}, c.bits); z.Recommended < c.want || z.Recommended > c.want*1.001 {
			t.Errorf("%+v: got %+v", c, z)
		}
	}
}

func TestCurveFalls(t *testing.T) {
	s := link(1e6, 5e6, 0)
	s.Objective.MaxLoss = 1e-3
	for _, find := range []Resource{Capacity, Buffer} {
		z := size(t, s, Question{Find: find, CurvePoints: 6}, bursty(7, 2000, 7e5))
		if first, last := z.Curve[0], z.Curve[5]; first.Observed < 1e-3 || last.Observed > 1e-3 || last.Size < z.Recommended {
			t.Errorf("the curve misses the answer: %+v", z)
		}
		for i, p := range z.Curve[1:] {
			if before := z.Curve[i]; p.Size <= before.Size || p.Observed > before.Observed || p.Models[Correlated].Lower > before.Models[Correlated].Upper {
				t.Errorf("%+v follows %+v", p, before)
			}
		}
	}
}

// drifting returns periods of traffic whose load wanders, some of them patterned.
func drifting(rng *rand.Rand, periods, slots int) (bits []float64) {
	for range periods {
		mean, run := 1e5*(0.6+0.4*rng.Float64()), 1+9*rng.IntN(2)
		for range slots / run {
			bits = append(bits, slices.Repeat([]float64{mean * rng.ExpFloat64()}, run)...)
		}
	}
	return bits
}

// The search looks at one period at a time, so an Analyzer must agree with it on them all.
func TestAnAnalyzerAgreesWithEachSize(t *testing.T) {
	const slots = 200
	for seed := range uint64(12) {
		rng := rand.New(rand.NewPCG(seed, 1))
		bits, s := drifting(rng, 2+rng.IntN(5), slots), link(1.1e5, 2e5*math.Pow(20, rng.Float64()), slots)
		s.Objective.MaxLoss, s.Solver.Summary = math.Pow(10, -2-3*rng.Float64()), &queue.Summary{}
		s.Solver.MaxCells = 1 << 13
		q := Question{Find: Resource(seed % 2)}
		z := size(t, s, q, bits)
		at := func(size float64) []*Report {
			return analyze(t, (&sizer{Trace: &Trace{settings: s}, Question: q}).at(size), bits, len(bits))
		}
		if slices.ContainsFunc(at(z.Recommended), func(r *Report) bool { return r.Verdict != queue.Met }) {
			t.Errorf("seed %d: %v is not met", seed, z.Recommended)
		}
		for m, need := range z.Models {
			loss := func(size float64) (worst queue.Bracket) {
				for _, r := range at(size) {
					b := r.Models[m].Average.LossRatio
					worst = queue.Bracket{Lower: max(worst.Lower, b.Lower), Upper: max(worst.Upper, b.Upper)}
				}
				return worst
			}
			if enough, less := loss(need), loss(0.99*need); enough.Lower > s.Objective.MaxLoss || less.Upper <= s.Objective.MaxLoss {
				t.Errorf("seed %d, model %d: the loss is %v at %v, and %v at 1%% less, for a limit of %v", seed, m, enough, need, less, s.Objective.MaxLoss)
			}
		}
	}
}

func TestABindingPeriodSavesMostJudgements(t *testing.T) {
	for name, need := range map[string]func(period int) float64{
		"one peak":   func(i int) float64 { return 1000 + 500*math.Sin(float64(i)/30) },
		"ever worse": func(i int) float64 { return 1000 + 5*float64(i) },
	} {
		for _, guided := range []bool{true, false} {
			periods, judged, want := make([]Period, 100), 0, 0.0
			for i := range periods {
				periods[i].Number, want = i, max(want, need(i))
			}
			b := &binding{periods: periods, judge: func(c *cursor, period int) (j judgement, _ error) {
				judged++
				strain := math.Exp(need(c.periods[period].Number)/100 - c.Capacity/100)
				if strain > 1 {
					j.verdict = queue.Violated
				}
				if guided {
					j.strain = strain
				}
				return j, nil
			}}
			s := b.search(search{easiest: 1e4, precision: 0.001}, func(size float64) Settings { return link(size, 1, 1) })
			got, found, err := s.from(900)
			// Without strains it may pick the wrong period each time, and must then try them all.
			if most := map[bool]int{true: 220, false: 2500}[guided]; err != nil || !found || got < want || got > 1.001*want || judged > most {
				t.Errorf("%s, guided %v: %d judgements gave %v, want %v: %v", name, guided, judged, got, want, err)
			}
		}
	}
}
