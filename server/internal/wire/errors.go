// Package wire translates between the API's messages and the solver's types.
// It checks what it reads, and its errors name the field by its path in the
// request.
package wire

import (
	"errors"
	"fmt"

	"github.com/qbound/qbound/solver/queue"
)

// Invalid returns the error for a bad field of a request.
func Invalid(field, format string, args ...any) error {
	return &queue.InputError{Field: field, Reason: fmt.Sprintf(format, args...)}
}

// InSettings gives a solver's error the path of its field, in a request that
// has settings and samples.
func InSettings(err error) error {
	if err == nil { // as for nearly every batch, which need not make the table
		return nil
	}
	return rename(err, map[string]string{
		"slot":                    "settings.slot",
		"capacity":                "settings.capacity_bits_per_second",
		"service":                 "settings.capacity_bits_per_second",
		"buffer":                  "settings.buffer_bits",
		"buffer_unknown":          "settings.buffer_unknown",
		"ingress":                 "settings.ingress_bits_per_second",
		"packet_bits":             "settings.packet_bits",
		"max_dropped_packet_bits": "settings.max_dropped_packet_bits",
		"offered_load":            "settings.offered_load",
		"profile":                 "settings.burst_profile",
		"period":                  "settings.period",
		"unit":                    "settings.solver.unit",
		"max_cells":               "settings.solver.max_cells",
		"bins":                    "settings.solver.bins",
		"run_length":              "settings.run_length",
		"objective":               "settings.objective",
		"max_loss":                "settings.objective.max_loss_ratio",
		"max_delay":               "settings.objective.max_delay",
		"max_traffic_delay":       "settings.objective.max_traffic_delay",
		"quantile":                "settings.objective.delay_quantile",
		"headroom":                "settings.detail.headroom",
		"red":                     "settings.red",
		"variable_service":        "settings.variable_service",
		"flows":                   "settings.detail.flow_distributions",
		"service_bits":            "samples.service_bits",
		"dropped_bits":            "samples.dropped_bits",
		"dropped_packets":         "samples.dropped_packets",
		"sent_packets":            "samples.sent_packets",
		"peak_queue_bits":         "samples.peak_queue_bits",
		"first_slot":              "samples.first_slot",
		"bits":                    "samples.bits",
	})
}

// InProblem is InSettings for a request that has a queue in plain units.
func InProblem(err error) error {
	return rename(err, map[string]string{
		"arrivals":  "queue.arrivals",
		"service":   "queue.service",
		"buffer":    "queue.buffer",
		"red":       "queue.red",
		"reach":     "levels",
		"flows":     "detail.flow_distributions",
		"unit":      "solver.unit",
		"max_cells": "solver.max_cells",
		"bins":      "solver.bins",
	})
}

// Within puts the field of an input error inside another field.
func Within(outer string, err error) error {
	if bad, ok := errors.AsType[*queue.InputError](err); ok {
		return &queue.InputError{Field: outer + "." + bad.Field, Part: bad.Part, Reason: bad.Reason}
	}
	return err
}

func rename(err error, paths map[string]string) error {
	if bad, ok := errors.AsType[*queue.InputError](err); ok && paths[bad.Field] != "" {
		return &queue.InputError{Field: paths[bad.Field], Part: bad.Part, Reason: bad.Reason}
	}
	return err
}
