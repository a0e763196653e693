package unit

import (
	"slices"
	"strings"

	"github.com/qbound/qbound/client/source/internal/lazy"
)

var (
	// A word for packets, as in pkts, rxpck or kpps. The groups are its prefix,
	// and the "pps" that makes it a rate.
	packetWord = lazy.Regexp(`^(?:drop(?:ped)?|sent|max|peak|num|n)?(k|m|g|kilo|mega|)(?:packets?|pkts?|pcks?|frames?|(pps))$`)

	shareWords = []string{"percent", "percentage", "pct", "perc", "ratio", "fraction", "ppm", "utilization", "utilisation", "util"}

	// otherWords are units of drops and queues that do not convert to octets or to
	// packets: shares, a chip's own blocks of memory, and times.
	otherWords = slices.Concat(shareWords, []string{
		"cell", "cells", "buffers", "segments", "pages", "blocks", "descriptors", "particles",
		"ns", "nsec", "us", "µs", "μs", "usec", "usecs", "ms", "msec", "msecs", "nanoseconds", "microseconds", "milliseconds", "delay", "latency",
	})
)

// PacketsInName finds packets in a column's name, such as "tx pkts", kpps or
// ifOutDiscards. The unit's Base is Unstated.
func PacketsInName(name string) (Unit, bool) {
	rate := IsRateName(name)
	if strings.Contains(strings.ToLower(name), "ifoutdiscards") {
		return Unit{Factor: 1, Rate: rate}, true
	}
	// Words cuts "kPkts" in two, so the uncut words are tried first.
	for _, word := range append(Words(strings.ToLower(name)), Words(name)...) {
		if m := packetWord().FindStringSubmatch(direction().ReplaceAllString(word, "")); m != nil {
			return Unit{Factor: factors[m[1]], Rate: rate || m[2] != ""}, true
		}
	}
	return Unit{}, false
}

// IsOfCounts reports whether text is only a unit that drops or a queue may have and
// traffic does not, such as "packets", "pkts/s" or "cells".
func IsOfCounts(text string) bool {
	text = strings.TrimSuffix(strings.ToLower(text), "/s")
	return packetWord().MatchString(text) || text == "%" || slices.Contains(otherWords, text)
}

// IsRateName reports whether a column's name says "per second" in any spelling.
func IsRateName(name string) bool { return perSecond().MatchString(name) }

// IsShareName reports whether a column's name says that it holds a share of something,
// such as "%" or "utilization".
func IsShareName(name string) bool {
	return strings.Contains(name, "%") || slices.ContainsFunc(Words(name), func(w string) bool { return slices.Contains(shareWords, w) })
}

// OtherInName finds a word in a column's name that shows its numbers to be neither
// octets nor packets, such as "cells" or "%".
func OtherInName(name string) (word string, ok bool) {
	if strings.Contains(name, "%") {
		return "%", true
	}
	for _, word := range Words(name) {
		if slices.Contains(otherWords, word) {
			return word, true
		}
	}
	return "", false
}
