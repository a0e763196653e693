package export

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/qbound/qbound/client/source/internal/lazy"
	"github.com/qbound/qbound/internal/wording"
)

// influxRemark is a line with no point: a comment, what influx_inspect export
// writes before its points, or a line of Telegraf's log.
const influxRemark = `(#|CREATE DATABASE |[-\d]{10}T\S+ [DIWE]! )[^\r\n]*`

var (
	influxRemarks = regexp.MustCompile(`^(` + influxRemark + `\s*)*`)
	// influxStart matches a point as far as the key of its first field.
	influxStart   = lazy.Regexp(`^(> )?(\\.|[^\s,=])+(,(\\.|[^\s,=])+=(\\.|[^\s,])+)* (\\.|[^\s,=])+=`)
	influxInteger = lazy.Regexp(`^-?\d+[iu]$`)
	// influxCounter matches the fields that count octets: Telegraf's, SNMP's, gNMI's and Prometheus's.
	influxCounter = lazy.Regexp(`^bytes_(recv|sent)$|[oO]ctets$|_bytes_total$`)
	unescaper     = strings.NewReplacer(`\,`, ",", `\=`, "=", `\ `, " ")
)

// isInflux looks for a whole line with a point, so that no table's title passes for
// one. Of a line that is longer than any title, the start will do.
func isInflux(head []byte) bool {
	const longLine = 1024
	head = head[len(influxRemarks.Find(head)):]
	end := bytes.IndexAny(head[:min(len(head), longLine)], "\r\n")
	if end < 0 {
		return len(head) >= longLine && influxStart().Match(head[:longLine])
	}
	const unixSeconds = 9 // digits, at least
	p, ok := parseInflux(strings.TrimSpace(string(head[:end])))
	return ok && (len(p.timestamp) >= unixSeconds || slices.ContainsFunc(p.fields, func(f field) bool { return influxInteger().MatchString(f.text) }))
}

// influxPoint is a line such as
//
//	net,host=r1,interface=eth0 bytes_recv=1200i,bytes_sent=80i 1700000000000000000
type influxPoint struct {
	measurement  string
	tags, fields []field
	timestamp    string // or empty
}

func parseInflux(line string) (p influxPoint, ok bool) {
	line = strings.TrimPrefix(line, "> ") // telegraf --test
	name, line, end := cutUnescaped(line, ", ")
	p.measurement = unescaper.Replace(name)
	for end == ',' {
		var key, value string
		if key, line, end = cutUnescaped(line, "=, "); end != '=' {
			return p, false
		}
		value, line, end = cutUnescaped(line, ", ")
		p.tags = append(p.tags, field{key: unescaper.Replace(key), text: unescaper.Replace(value)})
	}
	line = strings.TrimLeft(line, " ")
	for more := true; more; more = end == ',' {
		var f field
		if f.key, line, end = cutUnescaped(line, "=, "); end != '=' {
			return p, false
		}
		if line, f.quoted = strings.CutPrefix(line, `"`); f.quoted {
			if _, line, end = cutUnescaped(line, `"`); end != '"' {
				return p, false
			}
		}
		f.text, line, end = cutUnescaped(line, ", ")
		f.key = unescaper.Replace(f.key)
		p.fields = append(p.fields, f)
	}
	p.timestamp = strings.TrimLeft(line, " ")
	return p, name != "" && (p.timestamp == "" || isDigits(p.timestamp))
}

// cutUnescaped cuts text at the first of stops with no backslash before it, and
// returns that byte too, or zero if there is none.
func cutUnescaped(text, stops string) (before, after string, stop byte) {
	for i := 0; i < len(text); i++ {
		if text[i] == '\\' {
			i++
		} else if strings.IndexByte(stops, text[i]) >= 0 {
			return text[:i], text[i+1:], text[i]
		}
	}
	return text, "", 0
}

// influx reads InfluxDB's line protocol. Each numeric field belongs to its own series.
type influx struct {
	*lines
	out    *choice
	clock  clock
	digits int // in the first timestamp
}

func (x *influx) advance() error {
	line, err := x.next()
	if err != nil || len(influxRemarks.FindString(line)) > 0 {
		return err
	}
	p, ok := parseInflux(line)
	if x.digits == 0 {
		x.digits = len(p.timestamp)
	}
	switch {
	case !x.ended && (!ok || len(p.timestamp) < x.digits):
		return fmt.Errorf("%s: %w", x.where(), errCutOff)
	case !ok:
		return fmt.Errorf("%s: %s is not a line like net,interface=eth0 bytes_recv=1200i 1700000000; correct it, or start it with #", x.where(), wording.Quote(line))
	case p.timestamp == "":
		return fmt.Errorf("%s: the point has no timestamp; give it one, or remove it", x.where())
	case max(len(p.timestamp)-x.digits, x.digits-len(p.timestamp)) > 1:
		return fmt.Errorf("%s: the timestamp %s has another precision than the first; give them all in one unit", x.where(), wording.Quote(p.timestamp))
	}
	at, err := x.clock.parse(p.timestamp)
	if err != nil {
		return fmt.Errorf("%s: %w", x.where(), err)
	}
	return x.add(p, Point{UnixNanos: at, Where: x.where()})
}

func (x *influx) add(p influxPoint, point Point) error {
	var tags series
	tags.label(p.tags)
	for _, f := range p.fields {
		if f.quoted || isInfluxBoolean(f.text) {
			continue
		}
		name := p.measurement + "." + f.key
		describe := func() series {
			s := series{Info: Info{Format: "Influx line protocol", Series: name + tags.Series}}
			s.parts = append(slices.Clip(tags.parts), p.measurement, f.key, name)
			// A rate may keep its counter's name, and then it mostly has a fraction.
			if influxCounter().MatchString(f.key) && !strings.Contains(f.text, ".") {
				s.Values, s.guessed = "counter", true
			}
			return s
		}
		point.Value = f.text
		if n := len(f.text) - 1; n > 0 && (f.text[n] == 'i' || f.text[n] == 'u') { // an integer
			point.Value = f.text[:n]
		}
		if err := x.out.add(name+tags.Series, describe, point); err != nil {
			return err
		}
	}
	return nil
}

func isInfluxBoolean(text string) bool {
	return slices.ContainsFunc([]string{"t", "true", "f", "false"}, func(word string) bool { return strings.EqualFold(text, word) })
}
