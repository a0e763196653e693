package main

import (
	"context"
	"fmt"
	"io"
	"strings"
	"testing"
)

const fromFile = " --capacity 1kbit/s --buffer 1kbit "

// minutes returns a table with a rate for each minute.
func minutes(n int) string {
	file := "time,in (bit/s)\n"
	for i := range n {
		file += fmt.Sprintf("2026-03-01 09:%02d,%d\n", i, 100+i)
	}
	return file
}

func TestTheFileSettlesSlotAndValues(t *testing.T) {
	const said = `standard input: read 3 rows of bits/s from "in (bit/s)"; times from "time"; 3 slots of 1m, no gaps` + "\n"
	r := succeed(t, minutes(3), "analyze - --output json"+fromFile)
	contains(t, r.stdout, `"arrived_bits":18180`)
	contains(t, r.stderr, said)
	contains(t, succeed(t, minutes(3), "size - --buffer 1kbit --max-loss 1%").stderr, said)
	withLinks(t)
	contains(t, succeed(t, minutes(3), "send - --link a"+fromFile).stderr, said)
	hasSlots(t, 3)
}

func TestSendLeavesAPartlySummedSlot(t *testing.T) {
	withLinks(t)
	const send = "send - --link a --slot 2m --period 20m" + fromFile
	contains(t, succeed(t, minutes(5), send).stderr, "within slot 2")
	hasSlots(t, 2)
	succeed(t, minutes(6), send)
	hasSlots(t, 3)
}

func TestFlagsThatDoNotSuitTheFile(t *testing.T) {
	fails(t, exitUsage, "1\n", "analyze - --slot 1s"+fromFile, "pass --values")
	fails(t, exitUsage, "1\n", "analyze - --values bits"+fromFile, "missing --slot")
	for flags, want := range map[string]string{
		"--slot 1s": "1m apart", "--values bytes/s": "rules out", "--to 192.0.2.1": "--to does not apply", "--from 192.0.2": "--from: ",
		"--key port": "--key: ", "--scale 0": "--scale: ", "--decimal dot": "--decimal: ", "--date-order dym": "--date-order",
		"--time-unit 0s": "--time-unit: ", "--time-unit ms": "does not apply", "--time-zone Mars": "--time-zone: ",
		"--encoding morse": "--encoding", "--overhead 24": "--overhead: ", "--overhead 24B": "applies to packets",
	} {
		fails(t, exitUsage, minutes(3), "analyze -"+fromFile+flags, want)
	}
}

func TestInterruptBeforeAnyInput(t *testing.T) {
	input, stdin := io.Pipe()
	t.Cleanup(func() { _ = stdin.Close() })
	ctx, interrupt := context.WithCancel(t.Context())
	interrupt()
	var stderr strings.Builder
	if code := run(ctx, strings.Fields(onLink), input, io.Discard, &stderr); code != exitFailure {
		t.Errorf("got exit %d, want 1", code)
	}
	contains(t, stderr.String(), "interrupted")
}
