package traffic

import (
	"errors"
	"math"
	"math/rand/v2"
	"reflect"
	"runtime"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/qbound/qbound/solver/internal/dense"
	"github.com/qbound/qbound/solver/queue"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// link returns settings with one-second slots, so that rates are amounts.
func link(service, buffer float64, period int) Settings {
	return Settings{Slot: time.Second, Capacity: service, Buffer: buffer, Period: time.Duration(period) * time.Second}
}

// analyze sends bits in batches of a size. A NaN is a slot that it skips.
func analyze(t testing.TB, s Settings, bits []float64, batch int) []*Report {
	t.Helper()
	var reports []*Report
	a, err := NewAnalyzer(s, func(r *Report) error {
		reports = append(reports, r)
		return nil
	})
	for from := 0; from < len(bits) && err == nil; {
		for from < len(bits) && math.IsNaN(bits[from]) {
			from++
		}
		to := from
		for to < min(from+batch, len(bits)) && !math.IsNaN(bits[to]) {
			to++
		}
		err = a.Add(t.Context(), Batch{FirstSlot: uint64(from), Bits: bits[from:to]})
		from = to
	}
	if err == nil {
		err = a.Finish(t.Context())
	}
	if err != nil {
		t.Fatal(err)
	}
	return reports
}

// swinging returns whole-number traffic whose load swings from 0.4 to 1.4 of a
// service of 10.
func swinging(slots int) []float64 {
	rng := rand.New(rand.NewPCG(1, 1))
	bits := make([]float64, slots)
	for i := range bits {
		bits[i] = math.Round((9 + 5*math.Sin(float64(i)/200)) * rng.ExpFloat64())
	}
	return bits
}

func whole(bits []float64) []int {
	samples := make([]int, len(bits))
	for i, v := range bits {
		samples[i] = int(v)
	}
	return samples
}

func near(t *testing.T, what string, b queue.Bracket, exact float64) {
	t.Helper()
	if b.Lower > exact*(1+1e-12) || b.Upper < exact*(1-1e-12) || b.Upper-b.Lower > 1e-6*max(1, exact) {
		t.Errorf("%s: got %v, want %v", what, b, exact)
	}
}

func TestStateIsCarriedBetweenPeriods(t *testing.T) {
	for _, period := range []int{7, 400} {
		bits := swinging(period*5 + 3)
		reports := analyze(t, link(10, 60, period), bits, 50)
		if len(reports) != 6 {
			t.Fatalf("got %d reports, want 6", len(reports))
		}
		model := dense.New(60).At(0)
		replayed := model
		for i, r := range reports {
			samples := whole(bits[i*period : min(len(bits), (i+1)*period)])
			if r.Number != i || r.FirstSlot != uint64(i*period) || len(r.Bits) != len(samples) || r.Short != (i == 5) {
				t.Errorf("report %d is for %+v", i, r.Period)
			}
			end, average := dense.Independent(samples, 10, 60).Run(model, len(samples))
			near(t, "end queue", r.Models[Independent].End.MeanQueue, end.After.Mean())
			near(t, "loss ratio", r.Models[Independent].Average.LossRatio, average.LossRatio())
			model = end.After

			var inOrder []*dense.Chain
			for _, a := range samples {
				inOrder = append(inOrder, dense.Independent([]int{a}, 10, 60))
			}
			end, average = dense.Run(replayed, inOrder...)
			o, slots := r.Observed, float64(len(samples))
			for what, pair := range map[string][2]float64{
				"loss ratio": {o.LossRatio(), average.LossRatio()},
				"mean queue": {o.MeanQueue, average.After.Mean()},
				"end queue":  {o.EndQueue, end.After.Mean()},
				"departures": {o.Departed / slots, average.Departed},
				"full share": {float64(o.FullSlots) / slots, average.After[60]},
			} {
				near(t, "observed "+what, queue.Bracket{Lower: pair[0], Upper: pair[0]}, pair[1])
			}
			if average.After[int(o.MaxQueue)] == 0 || average.After.Above(o.MaxQueue) > 0 {
				t.Errorf("%v is not the longest queue", o.MaxQueue)
			}
			replayed = end.After
		}
	}
}

func TestReportsDoNotDependOnBatchesOrCores(t *testing.T) {
	bits, s := swinging(3000), link(10.37, 83.1, 300)
	want := analyze(t, s, bits, len(bits))
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	for _, cores := range []int{1, 8} {
		runtime.GOMAXPROCS(cores)
		if !reflect.DeepEqual(analyze(t, s, bits, 13*cores), want) {
			t.Errorf("the reports differ on %d cores", cores)
		}
	}
}

func TestMissingSlotsAreUnknown(t *testing.T) {
	nan := math.NaN()
	reports := analyze(t, link(10, 60, 3), []float64{30, nan, 10, nan, nan, nan, 10, 10, nan}, 9)
	if o := reports[0].Observed; o.Slots != 2 || o.EndQueue != 20 {
		t.Errorf("the replay did not pass over the gap: %+v", o)
	}
	_, average := dense.Independent([]int{30, 10}, 10, 60).Run(dense.New(60).At(0), 3)
	near(t, "mean queue over three slots, from two samples", reports[0].Models[Independent].Average.MeanQueue, average.After.Mean())
	for _, r := range reports[1:] {
		if got := r.Models[Independent].End.MeanQueue; got.Lower != 0 || got.Upper != 60 || r.Observed.EndQueue != 20 {
			t.Errorf("period %d: mean queue %v and observed %v, want anything and 20", r.Number, got, r.Observed.EndQueue)
		}
	}
}

func TestServiceForEachSlot(t *testing.T) {
	s, nan := link(0, 6, 0), math.NaN()
	s.VariableService = true
	var r *Report
	a, err := NewAnalyzer(s, func(report *Report) error {
		r = report
		return nil
	})
	if err == nil {
		err = errors.Join(
			a.Add(t.Context(), Batch{Bits: []float64{9, 4}, Service: []float64{1, 5}}),
			a.Add(t.Context(), Batch{FirstSlot: 3, Bits: []float64{0}, Service: []float64{7}}),
			a.Finish(t.Context()))
	}
	if err != nil {
		t.Fatal(err)
	}
	if o := r.Observed; o.Lost != 2 || o.Departed != 11 || o.Service != 13 || o.EndQueue != 0 {
		t.Errorf("got %+v", o)
	}
	chain := dense.New(6)
	for _, pair := range [][2]int{{9, 1}, {4, 5}, {0, 7}} {
		chain.Add(1.0/3, pair[1], pair[0])
	}
	_, average := chain.Run(chain.At(0), 4)
	near(t, "loss ratio", r.Models[Independent].Average.LossRatio, average.LossRatio())
	for _, service := range [][]float64{nil, {nan}} {
		if a.Add(t.Context(), Batch{FirstSlot: 4, Bits: []float64{1}, Service: service}) == nil {
			t.Errorf("a service of %v was taken", service)
		}
	}
}

func TestREDReplayFollowsTheModel(t *testing.T) {
	s := link(100, 300, 0)
	s.RED = &queue.RED{}
	bits := draw(rand.New(rand.NewPCG(2, 2)), "uniform", 4000, 100)
	r := analyze(t, s, bits, len(bits))[0]
	model, o := r.Models[Independent].Average, r.Observed
	if o.FullSlots > 0 || math.Abs(o.Arrived-o.Departed-o.Lost-o.EndQueue) > 1e-6 ||
		o.LossRatio() < 0.8*model.LossRatio.Lower || o.LossRatio() > 1.2*model.LossRatio.Upper || r.Models[Correlated] != nil {
		t.Errorf("the replay has %+v, and the model loses %v", o, model.LossRatio)
	}
}

func TestServiceIsExact(t *testing.T) {
	s := Settings{Slot: 70 * time.Millisecond, Capacity: 100e6}
	if got := s.Queue().Service; got != 7e6 {
		t.Errorf("got %v, want 7e6", got)
	}
}

func TestRefusedBatchChangesNothing(t *testing.T) {
	a, err := NewAnalyzer(link(1, 1, 0), nil)
	if err != nil {
		t.Fatal(err)
	}
	if err := a.Add(t.Context(), Batch{Bits: []float64{1, 2}}); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		field string
		first uint64
		last  float64
	}{
		{"bits", 2, math.NaN()}, {"bits", 2, -1}, {"bits", 2, math.Inf(1)},
		{"first_slot", 1, 0}, {"first_slot", math.MaxUint64, 0}, {"period", queue.MaxSlots, 0},
	} {
		err := a.Add(t.Context(), Batch{FirstSlot: c.first, Bits: []float64{5, c.last}})
		if bad, ok := errors.AsType[*queue.InputError](err); !ok || bad.Field != c.field || a.NextSlot() != 2 {
			t.Errorf("%+v: got %v, and the next slot is %d", c, err, a.NextSlot())
		}
	}
}

func TestErrorFromEmitEndsTheAnalysis(t *testing.T) {
	stop, emitted := errors.New("stop"), 0
	a, err := NewAnalyzer(link(10, 60, 10), func(*Report) error {
		emitted++
		return stop
	})
	if err != nil {
		t.Fatal(err)
	}
	if err := a.Add(t.Context(), Batch{Bits: swinging(1000)}); !errors.Is(err, stop) || !errors.Is(a.Wait(), stop) || emitted != 1 {
		t.Errorf("got %v after %d reports", err, emitted)
	}
}

// BenchmarkHeapGrowth reports the live heap after ten times the periods, over
// the live heap before.
func BenchmarkHeapGrowth(b *testing.B) {
	bits := swinging(1000)
	for b.Loop() {
		a, err := NewAnalyzer(link(10, 600, len(bits)), func(*Report) error { return nil })
		if err != nil {
			b.Fatal(err)
		}
		heapAfter := func(periods int) float64 {
			for range periods {
				if err := errors.Join(a.Add(b.Context(), Batch{FirstSlot: a.NextSlot(), Bits: bits}), a.Wait()); err != nil {
					b.Fatal(err)
				}
			}
			var m runtime.MemStats
			runtime.GC()
			runtime.GC() // empties the pools
			runtime.ReadMemStats(&m)
			return float64(m.HeapAlloc)
		}
		before := heapAfter(100)
		b.ReportMetric(heapAfter(900)/before, "heap-ratio")
		runtime.KeepAlive(a)
	}
}
