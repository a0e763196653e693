package table

import (
	"slices"
	"strings"

	"github.com/qbound/qbound/client/source/internal/lazy"
	"github.com/qbound/qbound/client/source/internal/measure"
	"github.com/qbound/qbound/client/source/internal/report"
	"github.com/qbound/qbound/client/source/internal/unit"
	"github.com/qbound/qbound/internal/advice"
	"github.com/qbound/qbound/internal/wording"
)

// largestPacket is the size of the largest IP packet, in bytes, with room for a
// link's headers.
const largestPacket = 1<<16 + 256

var (
	// counterName matches names that counters have. Tools keep them for the rates that
	// they work out, so a name alone proves nothing.
	counterName = lazy.Regexp(`(?i)(in|out)[-_]?octets|_total\b|counter|cumulative`)

	// flowWords head columns that a flow's record has and a packet has not: its count
	// of packets, its duration and its end, as nfdump, SiLK, Argus, Zeek and Wireshark name them.
	flowWords = []string{"packets", "pkts", "ipkt", "opkt", "flows", "duration", "dur", "td", "end", "etime", "te", "last"}
)

// NamesCounter reports whether the column has a name that counters have.
func (c *Values) NamesCounter() bool { return counterName().MatchString(c.table.name(c.column)) }

// warnOfName warns if the header says that the column is not traffic of its kind.
func (c *Values) warnOfName(a *report.Account) {
	t := c.table
	if what := c.otherIn(t.heading(c.column)); what != "" {
		a.Warn(advice.Errorf("the name of the column %s says %s, but it is read as bits or bytes", t.label(c.column), what).
			Mendf("{pass} {column} with a column of traffic").
			Mendf("{pass} {scale=1} if the name is wrong"))
		return
	}
	if what := c.otherIn(c.metric); what != "" && !namesTraffic(t.heading(c.column)) {
		a.Warn(advice.Errorf("the label %s says %s, but its rows are read as bits or bytes", wording.Quote(c.metric), what).
			Mendf("pick a series of traffic").
			Mendf("{pass} {scale=1} if the label is wrong"))
	}
}

// warnOfFlows warns if rows that are taken for packets look like flow records. Sizes
// show nothing in a column of bursts or of a video's frames, which may be large.
func (c *Values) warnOfFlows(a *report.Account) {
	const harm = "its bytes are taken to arrive at one instant, which overstates the bursts"
	t := c.table
	isOfFlows := func(name string) bool { return mentions(name, flowWords) || mentions(strings.ToLower(name), flowWords) }
	if i := slices.IndexFunc(t.header, isOfFlows); i >= 0 {
		a.Warnf("the column %s suggests that each row is a flow or an interval, not a packet; %s", t.label(i), harm)
	} else if 100*c.oversized > t.rows && !mentions(t.name(c.column), []string{"burst", "frame"}) {
		a.Warnf("%s had a size above 64 KiB, as flow records do; if each is a flow, %s", wording.Count(c.oversized, "row"), harm)
	}
}

// metric returns what the current row says that it measures, as in a table whose
// values are all under "value". It is empty if the row does not say.
func (t *Table) metric() string {
	var cells []string
	for _, i := range t.columns(func(i int) bool { return mentions(t.name(i), []string{"metric", "field", "unit", "units"}) }) {
		cells = append(cells, string(t.row[i]))
	}
	return strings.Join(cells, " ")
}

// otherIn returns "packets" or "a share" if a name for the values says so, and
// neither a unit nor a scale overrules it.
func (c *Values) otherIn(name string) string {
	if c.scale != 0 || len(c.units) > 0 || namesTraffic(name) || mentions(name, sizeWords) {
		return ""
	}
	// Over packets' sizes, a name such as "packet" says what is measured, not the unit.
	if u, ok := unit.PacketsInName(name); ok && (c.kind != measure.Packets || u.Rate) || mentions(name, []string{"packets", "pkts", "ipkt", "opkt"}) {
		return "packets"
	}
	if unit.IsShareName(name) {
		return "a share"
	}
	return ""
}
