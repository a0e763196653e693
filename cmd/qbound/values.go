package main

import (
	"errors"
	"fmt"
	"math"
	"net"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/spf13/pflag"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
)

// value is a flag that a function parses.
type value[T any] struct {
	target *T
	parse  func(string) (T, error)
	text   string
}

func (v *value[T]) String() string { return v.text }
func (v *value[T]) Type() string   { return "value" }

func (v *value[T]) Set(s string) (err error) {
	v.text = s
	*v.target, err = v.parse(s)
	return err
}

// define adds a flag that parse reads into target. The usage names the flag's
// argument in back quotes.
func define[T any](flags *pflag.FlagSet, target *T, name string, parse func(string) (T, error), usage string) {
	flags.Var(&value[T]{target: target, parse: parse}, name, usage)
}

// require returns a usageError that lists the flags that were not given. Each
// is written with an example: "--slot 40ms".
func require(flags *pflag.FlagSet, examples ...string) error {
	var names, mend []string
	for _, example := range examples {
		if name, _, _ := strings.Cut(example, " "); !flags.Changed(strings.TrimPrefix(name, "--")) {
			names, mend = append(names, name), append(mend, example)
		}
	}
	if names == nil {
		return nil
	}
	return usagef("missing %s; add, for example, %s", strings.Join(names, ", "), strings.Join(mend, " "))
}

// The parsers below check form only. The server judges the values.

func parseCount(s string) (uint32, error) {
	n, err := strconv.ParseUint(s, 10, 32)
	if err != nil {
		return 0, fmt.Errorf("%q is not a whole number from 0 to %d", s, uint32(math.MaxUint32))
	}
	return uint32(n), nil
}

func parseNumber(s string) (float64, error) {
	x, err := strconv.ParseFloat(strings.TrimSpace(s), 64)
	if err != nil {
		return 0, fmt.Errorf("%q is not a plain number, such as 3 or 0.25", s)
	}
	return x, nil
}

// aboveZero returns a parser that refuses zero, which the server would take for
// a field that is not set. The hint says what to do instead.
func aboveZero[T float64 | time.Duration](parse func(string) (T, error), hint string) func(string) (T, error) {
	return func(s string) (T, error) {
		v, err := parse(s)
		if err == nil && v <= 0 {
			return 0, fmt.Errorf("must be above zero; %s", hint)
		}
		return v, err
	}
}

// listOf returns a parser of items with commas between them.
func listOf[T any](parse func(string) (T, error)) func(string) ([]T, error) {
	return func(s string) ([]T, error) {
		var list []T
		for item := range strings.SplitSeq(s, ",") {
			v, err := parse(strings.TrimSpace(item))
			if err != nil {
				return nil, err
			}
			list = append(list, v)
		}
		return list, nil
	}
}

// parseHistogram reads "1:0.1,2:0.9", or equally likely values: "1,2,2".
func parseHistogram(s string) (*client.Histogram, error) { return histogramOf(s, parseNumber) }

// histogramOf is parseHistogram for values that parse reads.
func histogramOf(s string, parse func(string) (float64, error)) (*client.Histogram, error) {
	h := new(client.Histogram)
	weighted := strings.Contains(s, ":")
	for item := range strings.SplitSeq(s, ",") {
		left, right, ok := strings.Cut(item, ":")
		if ok != weighted {
			return nil, fmt.Errorf("%q has no probability; write VALUE:PROBABILITY pairs, as in 1:0.1,2:0.9", item)
		}
		v, err := parse(left)
		if err != nil {
			return nil, err
		}
		h.Values = append(h.Values, v)
		if weighted {
			p, err := parseNumber(right)
			if err != nil {
				return nil, err
			}
			h.Probabilities = append(h.Probabilities, p)
		}
	}
	return h, nil
}

// constantOr returns a service that has one value, or else its histogram.
func constantOr(h *client.Histogram) (float64, *client.Histogram) {
	if len(h.GetValues()) == 1 && len(h.GetProbabilities()) == 0 {
		return h.GetValues()[0], nil
	}
	return 0, h
}

func parseQuantile(s string) (float64, error) {
	q, err := quantity.Share(s)
	if err != nil || q == 0 || q == 1 {
		return 0, fmt.Errorf("%q is not above 0 and below 1; write a share such as 0.99 or 99.9%%", s)
	}
	return q, nil
}

func parseMethod(s string) (client.Method, error) {
	switch s {
	case "direct":
		return client.MethodDirect, nil
	case "coupling":
		return client.MethodCoupling, nil
	}
	return 0, fmt.Errorf("%q is not a method; write direct or coupling", s)
}

func parseModel(s string) (client.Model, error) {
	switch s {
	case "independent":
		return client.ModelIndependent, nil
	case "correlated":
		return client.ModelCorrelated, nil
	}
	return 0, fmt.Errorf("%q is not a model; write independent or correlated", s)
}

// parseName refuses an empty name, which an unset shell variable leaves.
func parseName(s string) (string, error) {
	if s == "" {
		return "", errors.New("the name is empty; give a link's, such as uplink")
	}
	if !utf8.ValidString(s) {
		return "", fmt.Errorf("%q is not UTF-8 text", s)
	}
	return s, nil
}

// parseLabels reads the values of --label, each a KEY=VALUE.
func parseLabels(pairs []string) (map[string]string, error) {
	labels := make(map[string]string)
	for _, pair := range pairs {
		key, value, ok := strings.Cut(pair, "=")
		if !ok || key == "" {
			return nil, usagef("--label: %q is not KEY=VALUE; write one such as site=paris", pair)
		}
		if !utf8.ValidString(pair) {
			return nil, usagef("--label: %q is not UTF-8 text", pair)
		}
		if earlier, ok := labels[key]; ok && earlier != value {
			return nil, usagef("--label: %q has two values; keep one", key)
		}
		labels[key] = value
	}
	return labels, nil
}

func parseTime(s string) (*timestamppb.Timestamp, error) {
	t, err := time.Parse(time.RFC3339Nano, s)
	if err != nil {
		return nil, fmt.Errorf("%q is not a time with its zone, such as 2026-01-31T09:00:00Z", s)
	}
	return timestamppb.New(t), nil
}

func parseAddress(s string) (string, error) {
	_, port, err := net.SplitHostPort(s)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return "", fmt.Errorf("%q is not a host and a port, such as %s", s, defaultAddress)
	}
	return s, nil
}

// either returns a parser of one of two words.
func either(a, b string) func(string) (string, error) {
	return func(s string) (string, error) {
		if word := strings.ToLower(s); word == a || word == b {
			return word, nil
		}
		return "", fmt.Errorf("%q is not a choice; write %s or %s", s, a, b)
	}
}

// parsePath refuses an empty path, which an unset shell variable leaves:
// it would turn storage or security off in silence.
func parsePath(s string) (string, error) {
	if s == "" {
		return "", errors.New("the path is empty; give one, or leave the flag out")
	}
	return s, nil
}
