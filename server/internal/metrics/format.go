package metrics

import (
	"fmt"
	"math"
	"net/http"
	"strconv"
	"strings"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
	"google.golang.org/protobuf/encoding/protowire"
)

// linkLabel is the label that has a link's name.
const linkLabel = "link"

// A format is one of Prometheus's ways to write series.
type format int

const (
	text     format = iota // version 0.0.4
	protobuf               // MetricFamily messages, each after its size
)

// negotiate returns the format that a request prefers, and its content type.
func negotiate(r *http.Request) (format, expfmt.Format) {
	contentType := expfmt.NegotiateAccept(r.Header, expfmt.NewFormat(expfmt.TypeProtoDelim), expfmt.NewFormat(expfmt.TypeTextPlain))
	if contentType.FormatType() == expfmt.TypeProtoDelim {
		return protobuf, contentType
	}
	return text, contentType
}

// The numbers of fields in Prometheus's metrics.proto.
const (
	familyName, familyHelp, familyType, familyMetric protowire.Number = 1, 2, 3, 4
	metricLabel, metricGauge, metricCounter          protowire.Number = 1, 2, 3
	labelName, labelValue                            protowire.Number = 1, 2
	numberValue                                      protowire.Number = 1 // of a Gauge or a Counter
)

// appendHeader appends what comes before a family's series, which take size bytes.
func (f format) appendHeader(b []byte, m *family, size int) []byte {
	kind, word := dto.MetricType_GAUGE, "gauge"
	if m.counter {
		kind, word = dto.MetricType_COUNTER, "counter"
	}
	if f == text {
		return fmt.Appendf(b, "# HELP %[1]s %s\n# TYPE %[1]s %[3]s\n", m.name, m.help, word)
	}
	fields := appendString(appendString(nil, familyName, m.name), familyHelp, m.help)
	fields = protowire.AppendVarint(protowire.AppendTag(fields, familyType, protowire.VarintType), uint64(kind))
	return append(protowire.AppendVarint(b, uint64(len(fields)+size)), fields...)
}

// appendSeries appends one series of a family, given the identity of its link.
func (f format) appendSeries(b []byte, m *family, identity []byte, p point) []byte {
	if f == text {
		b = f.appendLabels(append(append(b, m.name...), '{'), m, identity, p.labels)
		b[len(b)-1] = '}' // in place of the last comma
		return append(appendNumber(append(b, ' '), p.value), '\n')
	}
	b = f.appendLabels(beginField(b, familyMetric, metricSize(m, identity, p.labels)), m, identity, p.labels)
	kind := metricGauge
	if m.counter {
		kind = metricCounter
	}
	b = protowire.AppendTag(beginField(b, kind, numberBytes), numberValue, protowire.Fixed64Type)
	return protowire.AppendFixed64(b, math.Float64bits(p.value))
}

// appendLabels appends all of a series' labels, in alphabetical order.
func (f format) appendLabels(b []byte, m *family, identity []byte, values *labelSet) []byte {
	for i, name := range m.labels {
		if name > linkLabel {
			b, identity = append(b, identity...), nil
		}
		b = f.appendLabel(b, name, values[i])
	}
	return append(b, identity...)
}

// appendLabel appends a label in such a way that another can follow. The value must be quotable.
func (f format) appendLabel(b []byte, name, value string) []byte {
	if f == text {
		return append(append(append(append(b, name...), '=', '"'), value...), '"', ',')
	}
	return appendString(appendString(beginField(b, metricLabel, labelSize(name, value)), labelName, name), labelValue, value)
}

var escaper = strings.NewReplacer("\n", `\n`, `\`, `\\`, `"`, `\"`)

// quotable returns a user's text as it must be in a label. Other values need no escapes.
func (f format) quotable(value string) string {
	if f == text {
		return escaper.Replace(value)
	}
	return value
}

func appendNumber(b []byte, v float64) []byte {
	if v == 0 || v == 1 { // as most are
		return append(b, '0'+byte(v))
	}
	return strconv.AppendFloat(b, v, 'g', -1, 64) // which spells NaN and +Inf as Prometheus does
}

// beginField appends the tag and the size of a string or a message.
func beginField(b []byte, field protowire.Number, size int) []byte {
	return protowire.AppendVarint(protowire.AppendTag(b, field, protowire.BytesType), uint64(size))
}

func appendString(b []byte, field protowire.Number, s string) []byte {
	return append(beginField(b, field, len(s)), s...)
}

// fieldSize returns what a string or a message of some size takes as a field. Each tag is a byte.
func fieldSize(size int) int { return 1 + protowire.SizeBytes(size) }

func labelSize(name, value string) int { return fieldSize(len(name)) + fieldSize(len(value)) }

// numberBytes is the size of a Gauge or a Counter: a tag and a double.
const numberBytes = 1 + 8

func metricSize(m *family, identity []byte, values *labelSet) int {
	size := len(identity) + fieldSize(numberBytes)
	for i, name := range m.labels {
		size += fieldSize(labelSize(name, values[i]))
	}
	return size
}
