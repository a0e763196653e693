package render

import (
	"bytes"
	"cmp"
	"io"
	"math"
	"math/big"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/internal/wording"
)

// Network returns a printer of a network's steady state. With a slot, its amounts
// are bits, and the table has rates and times. In CSV each node and path is a row.
func Network(w io.Writer, f Format, slot time.Duration) *Printer[*client.SolveNetworkResponse] {
	t := networkTable{amount: quantity.Plain, rate: scaled{quantity.Plain, 1, 1}, delay: scaled{quantity.Plain, 1, 1}}
	if slot > 0 {
		t = networkTable{slot, quantity.Bits, scaled{quantity.BitsPerSecond, time.Second, slot}, scaled{quantity.Seconds, slot, time.Second}}
	}
	p := newPrinter(w, f, t.print, nil)
	if f == CSV {
		p.message = networkSheet
	}
	return p
}

// A scaled style writes a number times a ratio of two times.
type scaled struct {
	style    quantity.Style
	by, over time.Duration
}

// of returns the float64 nearest to x times the ratio, x being its shortest decimal.
func (s scaled) of(x float64) float64 {
	if math.IsInf(x, 0) || math.IsNaN(x) {
		return x
	}
	r, _ := new(big.Rat).SetString(strconv.FormatFloat(x, 'e', -1, 64))
	x, _ = r.Mul(r, big.NewRat(int64(s.by), int64(s.over))).Float64()
	return x
}

func (s scaled) bracket(b *client.Bracket) string {
	if b == nil {
		return "-"
	}
	return s.style.Bracket(s.of(b.GetLower()), s.of(b.GetUpper()))
}

type networkTable struct {
	slot        time.Duration
	amount      quantity.Style
	rate, delay scaled
}

func (t networkTable) print(b *bytes.Buffer, r *client.SolveNetworkResponse) {
	units := "amounts are per slot, and times in slots"
	if t.slot > 0 {
		units = "slots of " + span(t.slot)
	}
	paragraph(b, "Network: "+wording.Count(uint64(len(r.GetFlows())), "node")+"; "+units)

	if hasWhole(r) {
		t.printWhole(b, r)
	}

	b.WriteByte('\n')
	paragraph(b, "For comparison, the decomposition: one node at a time, independent slots, a grid of "+t.amount.Digits(6).Format(r.GetUnit()))
	nodes, paths := t.decomposition(r)
	printTables(b, nodes, paths)
	for _, f := range r.GetFlows() {
		name := marked(f.GetName(), f.GetDecomposed())
		tails(b, t.amount, named{name + " queue", f.GetQueue()})
		tails(b, t.amount, named{name + " departures", f.GetDepartures()})
	}

	b.WriteByte('\n')
	networkNotes(b, r)
}

// hasWhole reports whether r has a model of the whole network. An older server gives none.
func hasWhole(r *client.SolveNetworkResponse) bool {
	return slices.ContainsFunc(r.GetFlows(), func(f *client.FlowReport) bool { return wholeFlow(f) != nil })
}

func (t networkTable) printWhole(b *bytes.Buffer, r *client.SolveNetworkResponse) {
	b.WriteByte('\n')
	if r.GetRuns() > 0 {
		paragraph(b, "The whole network, correlated model: runs of "+wording.Count(uint64(math.Round(r.GetRunSlots())), "slot")+" drawn from the traces")
	} else {
		paragraph(b, "The whole network, independent model")
	}
	printTables(b, t.paths(r), t.nodes(r), t.queues(r))
	for _, f := range r.GetFlows() {
		tails(b, t.amount, named{wording.Printable(f.GetName()) + " queue", wholeFlow(f).GetQueue()})
	}
}

// hasWideQueue reports whether the ends of a mean queue in the whole network's model are
// more than twice apart, and by over a cell of the grid.
func hasWideQueue(r *client.SolveNetworkResponse) bool {
	return slices.ContainsFunc(r.GetFlows(), func(f *client.FlowReport) bool {
		mean := wholeFlow(f).GetMeanQueue()
		return mean.GetUpper() > 2*mean.GetLower()+r.GetUnit()
	})
}

// guidance says which of r's figures to act on.
func guidance(r *client.SolveNetworkResponse) string {
	text := "Go by the whole network's figures."
	switch {
	case r.GetRuns() > 0 && hasWideQueue(r):
		text += " Some are wide, as when a buffer is slow to drain and the traces are short. There the replay is the better guide."
	case r.GetRuns() > 0:
		text += " The decomposition leaves out the traces' bursts."
	case hasWideQueue(r):
		text += " Some are wide, since it is too large to solve exactly or has a shared link."
	}
	return text
}

func networkNotes(b *bytes.Buffer, r *client.SolveNetworkResponse) {
	if hasWhole(r) {
		paragraph(b, guidance(r))
	}
	if slices.ContainsFunc(r.GetFlows(), (*client.FlowReport).GetDecomposed) || slices.ContainsFunc(r.GetPaths(), (*client.PathReport).GetDecomposed) {
		paragraph(b, "* Decomposed: no bound, and usually too low. It takes flows as independent that are not.")
	}
	if slots := r.GetReplayedSlots(); slots > 0 {
		paragraph(b, "The replay ran "+wording.Count(slots, "slot")+" of the traces, in order, through the whole network.")
	}
	if pathsMeet(r.GetPaths()) {
		text := "Where paths share a node, their brackets run from being dropped last to being dropped first."
		if r.GetReplayedSlots() > 0 {
			text += " The replay shares each slot's drops in proportion."
		}
		paragraph(b, text)
	}
	const shownObstacles = 3
	obstacles := 0
	for _, note := range r.GetNotes() {
		if note.GetKind() == qboundv1.NetworkNoteKind_NETWORK_NOTE_KIND_NO_CORRELATED_MODEL {
			obstacles++
			if obstacles > shownObstacles {
				continue
			}
		}
		if note.GetKind() != qboundv1.NetworkNoteKind_NETWORK_NOTE_KIND_DECOMPOSITION_USUALLY_TOO_LOW { // the mark says so
			paragraph(b, note.GetText())
		}
	}
	if obstacles > shownObstacles {
		paragraph(b, "The JSON output names "+wording.Count(uint64(obstacles-shownObstacles), "more cause")+".")
	}
	if r.GetRuns() == 0 {
		paragraph(b, queueAssumption)
	}
}

// pathsMeet reports whether two paths come to one node from different ones.
func pathsMeet(paths []*client.PathReport) bool {
	before := map[string]string{}
	for _, p := range paths {
		names := p.GetFlows()
		for i := 1; i < len(names); i++ {
			if other, seen := before[names[i]]; seen && other != names[i-1] {
				return true
			}
			before[names[i]] = names[i-1]
		}
	}
	return false
}

// printTables prints those that have a row below their heading, without any column that
// is empty in all such rows.
func printTables(b *bytes.Buffer, tables ...[][]string) {
	for _, rows := range tables {
		if len(rows) < 2 {
			continue
		}
		for column := len(rows[0]) - 1; column > 0; column-- {
			if !slices.ContainsFunc(rows[1:], func(row []string) bool { return row[column] != "" }) {
				for i := range rows {
					rows[i] = slices.Delete(rows[i], column, column+1)
				}
			}
		}
		b.WriteByte('\n')
		fittedOrFolded(b, rows)
	}
}

// wholeFlow returns a node's brackets in whichever model of the whole network it has.
func wholeFlow(f *client.FlowReport) *client.FlowBrackets {
	return cmp.Or(f.GetCorrelated(), f.GetIndependent())
}

// ifObserved returns a figure's text, or nothing if there was no replay to give it.
func ifObserved[T any](observed *T, text string) string {
	if observed == nil {
		return ""
	}
	return text
}

func (s scaled) format(x float64) string { return s.style.Format(s.of(x)) }

func (t networkTable) paths(r *client.SolveNetworkResponse) [][]string {
	rows := [][]string{{"path", "loss", "replay", "mean wait", "replay"}}
	for _, p := range r.GetPaths() {
		m, o := cmp.Or(p.GetCorrelated(), p.GetIndependent()), p.GetObserved()
		rows = append(rows, []string{
			wording.Printable(pathName(p)), bracket(quantity.Ratio, m.GetLossRatio()), ifObserved(o, quantity.Ratio.Format(o.GetLossRatio())),
			t.delay.bracket(m.GetMeanWaitSlots()), ifObserved(o, t.delay.format(o.GetMeanWaitSlots())),
		})
	}
	return rows
}

func (t networkTable) nodes(r *client.SolveNetworkResponse) [][]string {
	rows := [][]string{{"node", "throughput", "replay", "loss", "replay"}}
	for _, f := range r.GetFlows() {
		m, o := wholeFlow(f), f.GetObserved()
		rows = append(rows, []string{
			wording.Printable(f.GetName()), t.rate.bracket(m.GetThroughput()), ifObserved(o, t.rate.format(o.GetThroughput())),
			bracket(quantity.Ratio, m.GetLossRatio()), ifObserved(o, quantity.Ratio.Format(o.GetLossRatio())),
		})
	}
	return rows
}

func (t networkTable) queues(r *client.SolveNetworkResponse) [][]string {
	rows := [][]string{{"queue", "mean length", "replay", "length", "mean wait"}}
	for _, f := range r.GetFlows() {
		if f.GetMeanQueue() == nil {
			continue
		}
		m, o, quantile := wholeFlow(f), f.GetObserved(), shownTime(f.GetResponseSlots()).GetQuantile()
		var length *client.Bracket
		for _, q := range m.GetQuantiles() {
			if q.GetQuantile() == quantile {
				length = q.GetQueue()
			}
		}
		rows[0][3] = percent(quantile) + " length"
		rows = append(rows, []string{
			wording.Printable(f.GetName()), bracket(t.amount, m.GetMeanQueue()), ifObserved(o, t.amount.Format(o.GetMeanQueue())),
			bracket(t.amount, length), t.delay.bracket(m.GetMeanWaitSlots()),
		})
	}
	return rows
}

// decomposition returns a row for each node that queues or loses, and for each path.
func (t networkTable) decomposition(r *client.SolveNetworkResponse) (nodes, paths [][]string) {
	nodes, paths = [][]string{{"node", "loss", "mean length", "mean response", "response"}}, [][]string{{"path", "loss", "mean response", "response"}}
	add := func(rows [][]string, response *client.ResponseTime, cells ...string) [][]string {
		quantile := shownTime(response)
		if response != nil {
			rows[0][len(cells)+1] = percent(quantile.GetQuantile()) + " response"
		}
		return append(rows, append(cells, t.delay.bracket(response.GetMean()), t.delay.bracket(quantile.GetTime())))
	}
	for _, f := range r.GetFlows() {
		if f.GetMeanQueue() != nil || f.GetLossRatio().GetUpper() > 0 {
			nodes = add(nodes, f.GetResponseSlots(), marked(f.GetName(), f.GetDecomposed()), bracket(quantity.Ratio, f.GetLossRatio()), bracket(t.amount, f.GetMeanQueue()))
		}
	}
	for _, p := range r.GetPaths() {
		paths = add(paths, p.GetResponseSlots(), marked(pathName(p), p.GetDecomposed()), bracket(quantity.Ratio, p.GetLossRatio()))
	}
	return nodes, paths
}

func marked(name string, decomposed bool) string {
	if decomposed {
		name += " *"
	}
	return wording.Printable(name)
}

// fittedOrFolded is fitted, but if that is wider than the page, each row's first
// cell gets a line of its own.
func fittedOrFolded(b *bytes.Buffer, rows [][]string) {
	start := b.Len()
	fitted(b, rows)
	if !slices.ContainsFunc(strings.Split(b.String()[start:], "\n"), func(line string) bool { return columnsOf(line) > pageWidth }) {
		return
	}
	b.Truncate(start)
	rest := make([][]string, len(rows))
	for i, row := range rows {
		rest[i] = append([]string{""}, row[1:]...)
	}
	var figures bytes.Buffer
	fitted(&figures, rest)
	for i, line := range slices.Collect(strings.Lines(figures.String())) {
		b.WriteString(rows[i][0] + "\n" + line)
	}
}

func pathName(p *client.PathReport) string { return strings.Join(p.GetFlows(), " > ") }
