// Package unit reads the units of traffic that tables carry, in their cells and
// in the names of their columns. It reports only what the text says for certain.
package unit

import (
	"strings"
	"unicode"

	"github.com/qbound/qbound/client/source/internal/lazy"
)

// Base is what a unit counts.
type Base int

// The bases. Unstated covers "kb" and "MBPS", which are written for both others.
const (
	Unstated Base = iota
	Bits
	Bytes
)

// Unit is Factor times its Base, or that much each second.
type Unit struct {
	Factor uint64
	Base   Base
	Rate   bool
}

var factors = map[string]uint64{
	"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12,
	"kilo": 1e3, "mega": 1e6, "giga": 1e9, "tera": 1e12,
	"ki": 1 << 10, "mi": 1 << 20, "gi": 1 << 30, "ti": 1 << 40,
	"kibi": 1 << 10, "mebi": 1 << 20, "gibi": 1 << 30, "tebi": 1 << 40,
}

var (
	pattern   = lazy.Regexp(`(?i)^([a-z]*?)(?:(bits?)|(bytes?|octets?)|(b))(ps| ?/ ?s(?:ec(?:ond)?)?)?$`)
	perSecond = lazy.Regexp(`(?i)(/ ?|per[ _-]?)s(ec(ond)?)?([^a-z]|$)|(b|bits?|bytes?|octets?)_s(ec)?$`)
	loneB     = lazy.Regexp(`[(\[][bB][)\]]|\b[bB]/s`)
	direction = lazy.Regexp(`(?i)^(rx|tx|in|out)`)
	mibName   = lazy.Regexp(`-MIB\b`) // in IF-MIB::ifInOctets, it is no mebibyte
	camelWord = lazy.Regexp(`\p{Lu}+\p{Ll}*|\p{Ll}+`)
)

// Parse reads a unit such as B, KiB, octets, Mbit/s or Gbps.
func Parse(text string) (Unit, bool) {
	m := pattern().FindStringSubmatch(text)
	if m == nil {
		return Unit{}, false
	}
	prefix, letter, suffix := m[1], m[4], m[5]
	u := Unit{Factor: factors[strings.ToLower(prefix)], Rate: suffix != ""}
	switch {
	case m[2] != "":
		u.Base = Bits
	case m[3] != "":
		u.Base = Bytes
	case letter == "B" && suffix == strings.ToLower(suffix):
		u.Base = Bytes
	case letter == "b" && (u.Rate || prefix == "" || prefix != strings.ToLower(prefix)):
		u.Base = Bits
	}
	return u, u.Factor != 0
}

// InName finds the unit in a column's name, such as "In (Mbit/s)", rxkB or
// bytesPerSecond. A name with two different units has none.
func InName(name string) (Unit, bool) {
	var found Unit
	for _, word := range strings.FieldsFunc(mibName().ReplaceAllString(name, " "), func(r rune) bool { return !unicode.IsLetter(r) }) {
		if len(word) == 1 && !loneB().MatchString(name) { // "link B" is no unit
			continue
		}
		u, ok := inWord(word)
		if !ok {
			continue
		}
		if found.Factor != 0 && found != u {
			return Unit{}, false
		}
		found = u
	}
	if found.Factor == 0 {
		return Unit{}, false
	}
	found.Rate = found.Rate || perSecond().MatchString(name)
	return found, true
}

func inWord(word string) (Unit, bool) {
	if word == "rxkB" || word == "txkB" { // sar's, whose kB is 1,024 bytes
		return Unit{Factor: 1024, Base: Bytes}, true
	}
	if u, ok := Parse(word); ok {
		return u, true
	}
	parts := append([]string{direction().ReplaceAllString(word, "")}, camelWord().FindAllString(word, -1)...)
	for i, part := range parts {
		if i > 1 && len(parts[i-1]) > 1 && factors[strings.ToLower(parts[i-1])] > 1 { // MegaBytes
			part = parts[i-1] + part
		}
		if u, ok := Parse(part); ok && len(part) > 1 {
			return u, true
		}
	}
	return Unit{}, false
}

// Words splits a name such as frame.time_epoch or sizeBytes, in lower case.
func Words(name string) []string {
	found := camelWord().FindAllString(name, -1)
	for i, w := range found {
		found[i] = strings.ToLower(w)
	}
	return found
}
