package main

import (
	"fmt"
	"strings"

	"github.com/spf13/pflag"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
)

// aqmFlags choose a queue's active management.
type aqmFlags struct {
	kind  string
	curve []*client.RedPoint
}

func (f *aqmFlags) register(flags *pflag.FlagSet) {
	define(flags, &f.kind, "aqm", either("red", "none"), "drop early by this `KIND` of queue management: red or none (default none)")
	define(flags, &f.curve, "red-curve", listOf(parseRedPoint), "RED's `CURVE` of FILL:ADMIT points; implies --aqm red (default 0.5:1,1:0)")
}

// red returns nil if RED is off.
func (f *aqmFlags) red() (*client.Red, error) {
	switch {
	case f.kind == "none" && f.curve != nil:
		return nil, usagef("--red-curve: has no effect with --aqm none; drop one")
	case f.kind == "red" || f.curve != nil:
		return &client.Red{Curve: f.curve}, nil
	}
	return nil, nil
}

func parseRedPoint(s string) (*client.RedPoint, error) {
	left, right, _ := strings.Cut(s, ":")
	fill, badFill := quantity.Share(left)
	admit, badAdmit := quantity.Share(right)
	if badFill != nil || badAdmit != nil {
		return nil, fmt.Errorf("%q is not FILL:ADMIT, each from 0 to 1; write points such as 0.5:1,1:0", s)
	}
	return &client.RedPoint{Fill: fill, Admit: admit}, nil
}

func showAQM(s *client.Settings) string {
	if s.GetRed() != nil {
		return "red"
	}
	return "none"
}
