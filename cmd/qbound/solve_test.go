package main

import (
	"testing"

	"github.com/qbound/qbound/client"
)

func holds(t *testing.T, name string, b *client.Bracket, exact float64) {
	t.Helper()
	if b.GetLower() > exact || b.GetUpper() < exact || b.GetUpper()-b.GetLower() > 1e-6 {
		t.Errorf("%s is %v, want a tight bracket round %v", name, b, exact)
	}
}

func TestSolve(t *testing.T) {
	// Each level from 0 to 4 has probability 1/5, and half of the slots that
	// begin full lose one unit.
	for _, flags := range []string{"", "--method coupling", "--arrivals 0,2", "--unit 0.5"} {
		r := decode[client.SolveResponse](t, succeed(t, "", onWalk+flags+" --output json").stdout)[0]
		holds(t, "P(full)", r.GetFullProbability(), 0.2)
		holds(t, "the mean queue", r.GetMeanQueue(), 2)
		holds(t, "the loss ratio", r.GetLossRatio(), 0.1)
	}

	table := succeed(t, "", onWalk+"--distributions --flows").stdout
	contains(t, table, "service 1 a slot, buffer 4", "loss ratio", "99.9% queue", "P(queue > x)", "P(losses > x)", "independent")
	fitsPage(t, table)
}

func TestSolveSaysWhatFellShort(t *testing.T) {
	contains(t, succeed(t, "", onWalk+"--arrivals 1").stdout, "did not couple")
	contains(t, succeed(t, "", onWalk+"--arrivals 0.123,1.771 --buffer 40 --max-cells 8").stderr, "--max-cells")
}

func TestSolveSlotBySlot(t *testing.T) {
	const flags = "--slots 5 --every 2 --start 4 "
	states := decode[client.TransientResponse](t, succeed(t, "", onWalk+flags+"--output json").stdout)
	if len(states) != 3 || states[0].GetSlot() != 2 || states[2].GetSlot() != 5 {
		t.Fatalf("got %v, want slots 2, 4 and 5", states)
	}
	holds(t, "the mean queue two slots from full", states[0].GetMeanQueue(), 3.25)

	table := succeed(t, "", onWalk+flags+"--distributions").stdout
	contains(t, table, "mean queue", "P(gmax > x)", "did not couple")
	fitsPage(t, table)
	contains(t, succeed(t, "", onWalk+"--slots 500 --every 250").stdout, "Coupled by slot 250.")
}
