// Package option has the table of settings, which flags, the config file, collect
// files and network files all read. It also defines the flags that belong to one
// command alone.
package option

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/qbound/qbound/client/source"
	"github.com/qbound/qbound/cmd/qbound/internal/parse"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/internal/defaults"
	"github.com/qbound/qbound/internal/wording"
)

// A Group is the settings that commands take together. Groups combine with |.
type Group uint

// The groups.
const (
	Reading  Group = 1 << iota // how to read a file
	Counts                     // the columns of a file that hold a device's own counts
	Stored                     // what only a link on a server has
	Link                       // slots, the queue, the objective and the models
	Solver                     // how to solve a model
	Report                     // what sizing has no use for
	Detail                     // the quantiles and distributions of an answer
	Creation                   // what only link create sets

	// Analysis is all that shapes a link's reports.
	Analysis = Link | Solver | Report | Detail
)

// A setting is one row of the table.
type setting struct {
	name  string // of its flag, and of its key in a file
	key   string // in a collect file, if that differs
	group Group
	// path is its field in a Link. The settings for reading a file have none.
	path string
	// blamedFor lists any other fields whose refusal is this setting's fault.
	blamedFor []string
	form      form
	// byDefault is what the server does without it, written as form shows it.
	byDefault string
	// example is a value to suggest when it is required and missing.
	example string
	// fixed is set if a link keeps it for good.
	fixed bool
	// help names the flag's argument in back quotes.
	help string
}

// table is in the order of --help. Settings are applied in that order too, so a
// row may rest on an earlier one, as a buffer of 50ms does on the capacity.
var table = []setting{
	{
		name: "values", group: Reading,
		form: reading(source.ParseValues, func(o *source.Options) *source.Values { return &o.Values }).offering("bytes", "bits", "bytes/s", "bits/s", "counter", "packets"),
		help: "the `KIND` of number in FILE: bytes, bits, bytes/s, bits/s, counter or packets",
	},
	{
		name: "column", group: Reading,
		form: reading(parse.Text, func(o *source.Options) *string { return &o.Column }),
		help: "the `NAME` of the column or series to read, or a number from 1",
	},
	{
		name: "time-column", group: Reading,
		form: reading(parse.Text, func(o *source.Options) *string { return &o.TimeColumn }),
		help: "the `NAME` or number of the column of times, or none",
	},
	{
		name: "key", group: Reading,
		form: readingAll(parseKeys, func(o *source.Options) *map[string]string { return &o.Keys }),
		help: "read only the rows with this `COLUMN=VALUE`; may be repeated",
	},
	{
		name: "scale", group: Reading,
		form: scale,
		help: "multiply each number by `N`, such as 1024 for KiB, or -1 for a series drawn below zero",
	},
	{
		name: "decimal", group: Reading,
		form: reading(parseDecimalMark, func(o *source.Options) *rune { return &o.Decimal }).offering("point", "comma"),
		help: "the decimal `MARK`: point or comma",
	},
	{
		name: "date-order", group: Reading,
		form: reading(parse.Text, func(o *source.Options) *string { return &o.DateOrder }).offering("dmy", "mdy", "ymd"),
		help: "the `ORDER` of dates such as 01/02/03: dmy, mdy or ymd",
	},
	{
		name: "time-unit", group: Reading,
		form: reading(parseTimeUnit, func(o *source.Options) *time.Duration { return &o.TimeUnit }).offering("s", "ms", "us", "ns"),
		help: "the `UNIT` of times that are numbers: s, ms, us, ns, or such as 24h",
	},
	{
		name: "time-zone", group: Reading,
		form: reading(parseTimeZone, func(o *source.Options) **time.Location { return &o.TimeZone }),
		help: "the `ZONE` of dates that name none, such as Europe/Paris (default UTC)",
	},
	{
		name: "encoding", group: Reading,
		form: reading(parse.Text, func(o *source.Options) *string { return &o.Encoding }),
		help: "the code page's `NAME`, such as windows-1251",
	},
	{
		name: "interface", group: Reading,
		form: reading(parse.Text, func(o *source.Options) *string { return &o.Interface }),
		help: "read only a capture's packets on the interface of this `NAME` or index",
	},
	{
		name: "direction", group: Reading,
		form: reading(directions.Parse, func(o *source.Options) *string { return &o.Direction }).offering(directions.Names...),
		help: "read only a capture's packets that went this `WAY`: in or out",
	},
	{
		name: "from", group: Reading,
		form: readingAll(parsePrefixes, func(o *source.Options) *[]netip.Prefix { return &o.From }),
		help: "read only a capture's packets from this `LIST` of addresses or prefixes",
	},
	{
		name: "to", group: Reading,
		form: readingAll(parsePrefixes, func(o *source.Options) *[]netip.Prefix { return &o.To }),
		help: "read only a capture's packets to this `LIST` of addresses or prefixes",
	},
	{
		name: "overhead", group: Reading,
		form: reading(parseOverhead, func(o *source.Options) *uint32 { return &o.Overhead }),
		help: "add this `SIZE` to each packet, such as 24B for Ethernet's framing",
	},

	{
		name: "drops-column", group: Counts,
		form: reading(parse.Text, func(o *source.Options) *string { return &o.DropsColumn }),
		help: "the `NAME` of the column of the device's drops; the main column is then what it sent",
	},
	{
		name: "drops-unit", group: Counts,
		form: reading(dropsUnits.Parse, func(o *source.Options) *string { return &o.DropsUnit }).offering(dropsUnits.Names...),
		help: "the `UNIT` of those drops: octets or packets",
	},
	{
		name: "packets-column", group: Counts,
		form: reading(parse.Text, func(o *source.Options) *string { return &o.PacketsColumn }),
		help: "the `NAME` of the column of packets sent, to set dropped packets against",
	},
	{
		name: "peak-queue-column", group: Counts,
		form: reading(parse.Text, func(o *source.Options) *string { return &o.PeakQueueColumn }),
		help: "the `NAME` of the column of the device's longest queue in each step, in bytes",
	},

	{
		name: "label", key: "labels", group: Stored, path: "labels", form: labels,
		help: "a `KEY=VALUE` to select the link by; may be repeated",
	},
	{
		name: "stale-after", group: Stored, path: "stale_after",
		form: duration(parse.Interval("5m")).showing(showStaleAfter), byDefault: wording.Duration(defaults.StaleAfter(0)),
		help: "the link is stale after this `TIME` with no new samples",
	},

	{
		name: "slot", group: Link, path: "settings.slot", form: duration(parse.Interval("40ms")), example: "40ms", fixed: true,
		help: "the `TIME` that a slot lasts, such as 40ms",
	},
	{
		name: "capacity", group: Link, path: "settings.capacity_bits_per_second",
		form: number(quantity.Rate, quantity.BitsPerSecond).showing(showCapacity), example: "110Mbit/s",
		help: "the link's `RATE`, such as 110Mbit/s or 10Gbps",
	},
	{
		name: "buffer", group: Link, path: "settings.buffer_bits", blamedFor: []string{"buffer_time", "buffer_packets", "buffer_unknown"}, form: buffer, example: "3Mbit",
		help: "the buffer's `SIZE`, such as 3Mbit, 512KiB or 1000packets; a time such as 50ms; or unknown",
	},
	{
		name: "period", group: Link, path: "settings.period", form: period, fixed: true,
		help: "the `TIME` that a period lasts (default: the whole file)",
	},
	{
		name: "max-loss", group: Link, path: "settings.objective.max_loss_ratio", blamedFor: []string{"objective"},
		form: number(parseMaxLoss, quantity.Ratio), example: "0.1%",
		help: "the objective's largest loss `RATIO`, such as 1e-6 or 0.1%",
	},
	{
		name: "max-traffic-delay", group: Link, path: "settings.objective.max_traffic_delay", form: duration(parse.Interval("10ms")),
		help: "the objective's longest wait for most of the delivered traffic, a `TIME` such as 10ms",
	},
	{
		name: "max-delay", group: Link, path: "settings.objective.max_delay", form: duration(parse.Interval("10ms")),
		help: "the objective's longest wait for most of the `TIME`, idle time included",
	},
	{
		name: "delay-quantile", group: Link, path: "settings.objective.delay_quantile",
		form: number(parseQuantile, quantity.Plain), byDefault: fmt.Sprint(defaults.DelayQuantile),
		help: "the `SHARE` of the traffic, or of the time, that must keep to its longest wait",
	},
	{
		name: "models", group: Link, path: "settings.models", form: models, byDefault: allModels,
		help: "the `LIST` of models to solve",
	},
	{
		name: "run-length", group: Link, path: "settings.run_length", form: duration(quantity.Duration),
		help: "the `TIME` of a correlated run (default: a sixteenth of a period)",
	},
	{
		name: "carried-load", group: Link, path: "settings.carried_load", form: toggle,
		help: "the samples are what the link sent, not what it was offered",
	},
	{
		name: "offered-load", group: Link, path: "settings.offered_load", form: toggle,
		help: "the samples are what the link was offered, even if they look like what it sent",
	},
	{
		name: "ingress-rate", group: Link, path: "settings.ingress_bits_per_second",
		form: number(parse.AboveZero(quantity.Rate, "leave it out if it is not known"), quantity.BitsPerSecond),
		help: "the fastest `RATE` at which traffic can reach the queue (default: unknown)",
	},
	{
		name: "within-slots", group: Link, path: "settings.within_slots", form: enum(spreads), byDefault: "any",
		help: "take traffic to be spread inside a slot in this `WAY`: any or even",
	},
	{
		name: "packet-size", group: Link, path: "settings.packet_bits",
		form: number(parse.AboveZero(quantity.Size, "write a size such as 1500B"), quantity.Bits),
		help: "the mean `SIZE` of a packet, for a buffer or drops in packets (default: unknown)",
	},
	{
		name: "partial-drops", group: Link, path: "settings.partial_drops", form: toggle,
		help: "the device's drop counter may leave out some of this queue's drops",
	},
	{
		name: "burst-profile", group: Link, path: "settings.burst_profile", form: profile,
		help: "estimate the traffic inside slots from the profile in this `FILE`",
	},

	{
		name: "method", group: Solver, path: "settings.solver.method", form: enum(methods), byDefault: "direct",
		help: "solve by this `METHOD`: direct or coupling",
	},
	{
		name: "unit", group: Solver, path: "settings.solver.unit", form: amount,
		help: "the `SIZE` of a grid cell (default: refine until brackets are narrow)",
	},
	{
		name: "max-cells", group: Solver, path: "settings.solver.max_cells", form: count, byDefault: fmt.Sprint(defaults.MaxCells),
		help: "refine the grid to at most `N` cells",
	},
	{
		name: "bins", group: Solver, path: "settings.solver.bins", form: count,
		help: "reduce the arrivals to `K` values first (default: keep them all)",
	},

	{
		name: "headroom", group: Report, path: "settings.detail.headroom", form: toggle,
		help: "add the factor by which traffic could grow and meet the objective",
	},
	{
		name: "aqm", group: Report, path: "settings.red", form: aqm, byDefault: "none",
		help: "drop early by this `KIND` of queue management: red or none",
	},
	{
		name: "red-curve", group: Report, path: "settings.red.curve", form: redCurve, byDefault: defaultRedCurve,
		help: "RED's `CURVE` of FILL:ADMIT points; implies --aqm red",
	},
	{
		name: "response-time", group: Report, path: "settings.detail.response_time", form: toggle,
		help: "add response times, in the independent model",
	},
	{
		name: "transmission", group: Report, path: "settings.transmission_time", form: duration(quantity.Duration),
		help: "add this fixed `TIME` to each response time; implies --response-time",
	},

	{
		name: "quantiles", group: Detail, path: "settings.detail.quantiles", form: numbers, byDefault: joinNumbers(defaults.Quantiles()),
		help: "the `LIST` of quantiles to bracket",
	},
	{
		name: "distributions", group: Detail, path: "settings.detail.queue_distributions", form: toggle,
		help: "add the queue's distributions",
	},
	{
		name: "flows", group: Detail, path: "settings.detail.flow_distributions", form: toggle,
		help: "add the distributions of a slot's departures and losses",
	},
	{
		name: "points", group: Detail, path: "settings.detail.points", form: count, byDefault: fmt.Sprint(defaults.Points),
		help: "thin each distribution to `N` values",
	},

	{
		name: "counters", group: Creation, path: "settings.counters", form: count, byDefault: "1", fixed: true,
		help: "the link's traffic is the sum of `N` counters",
	},
	{
		name: "start-time", group: Creation, path: "start_time", form: timestamp, fixed: true,
		help: "the `TIME` at which slot 0 began, such as 2026-01-31T09:00:00Z",
	},
}
