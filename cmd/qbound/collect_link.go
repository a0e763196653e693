package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/client/source/device"
)

// A collectedLink is a link as a collect file describes it.
type collectedLink struct {
	entry   yamlField
	flags   *pflag.FlagSet
	stored  storedFlags
	presets map[string]preset // where each flag was set

	counters []device.Counter
	interval time.Duration
	port     device.Counter // whose speed is the capacity; no Target if that is given
	stream   *device.Stream
}

func (l *collectedLink) name() string { return l.entry.key }

// chooseDefaults settles the port and carried-load, once the keys are read.
func (l *collectedLink) chooseDefaults() error {
	first := l.counters[0]
	every := func(is func(device.Counter) bool) bool {
		return !slices.ContainsFunc(l.counters, func(c device.Counter) bool { return !is(c) })
	}
	onPort := func(c device.Counter) bool { return c.Target == l.port.Target && c.Interface == l.port.Interface }
	switch given := l.flags.Changed("capacity"); {
	case given && l.port.Target != nil:
		return l.entry.errorf("a port only gives the capacity; keep one of the two")
	case !given && l.port.Target == nil:
		if l.port = first; first.Interface == "" || !every(onPort) {
			return l.entry.errorf("the counters are not all of one named interface, so the capacity is unknown; add capacity: 10Gbit/s, or port: {target: NAME, interface: NAME}")
		}
	}
	// What a port has received was carried too, at that port's own speed.
	received := len(l.counters) == 1 && first.Name == device.InOctets && onPort(first)
	if !l.flags.Changed("carried-load") && (received || every(device.Counter.Sent)) {
		if err := l.flags.Set("carried-load", "true"); err != nil {
			return err
		}
	}
	return l.blame(l.stored.check(l.flags))
}

// blame makes an error about a flag name the line that it came from.
func (l *collectedLink) blame(err error) error {
	err = blamePreset(blameFlag(err), l.presets)
	if _, ok := errors.AsType[usageError](err); !ok {
		return err
	}
	message := strings.NewReplacer("drop the flag", "mend the file", ": --", ": ", "add --", "add ", "or --", "or ").Replace(err.Error())
	if !strings.HasPrefix(message, l.entry.path+" line ") {
		return l.entry.errorf("%s", strings.TrimPrefix(message, "--"))
	}
	return usageError(message)
}

// describe returns the link to create, once its capacity is known.
func (l *collectedLink) describe() (*client.Link, error) {
	link, err := l.stored.newLink(l.flags, l.name())
	if err != nil {
		return nil, err
	}
	link.Settings.Counters = uint32(len(l.counters))
	return link, nil
}

// judge has the server of this process check the link's settings.
func (l *collectedLink) judge(ctx context.Context, local *client.Client) error {
	// A port's speed is not known yet. Any will do for what does not rest on it.
	stored, flags := &l.stored.linkFlags, l.flags
	unknown := !flags.Changed("capacity")
	if unknown {
		stored.capacity = "1Gbit/s"
		defer func() { stored.capacity = "" }()
	}
	settings, err := stored.settings(flags)
	if err != nil {
		return l.blame(err)
	}
	if settings.Detail = &l.stored.detail; unknown {
		settings.Solver = nil
	}
	if err := fitDetail(settings); err != nil {
		return l.blame(err)
	}
	for _, err := range local.Analyze(ctx, settings, func(func(*client.Samples, error) bool) {}) {
		if refusal, ok := errors.AsType[*client.FieldError](err); ok && strings.HasPrefix(refusal.Field, "settings") {
			return l.blame(err)
		}
	}
	return ctx.Err()
}

// askSpeed sets the capacity to the port's speed, unless the file gives one.
func (l *collectedLink) askSpeed(ctx context.Context) error {
	if l.port.Target == nil {
		return nil
	}
	speed, err := l.port.Target.Speed(ctx, l.port.Interface)
	if err != nil {
		return fmt.Errorf("the port's speed is unknown: %w", err)
	}
	l.presets["capacity"] = preset{origin: l.entry.origin() + ": the port's speed"}
	return l.flags.Set("capacity", strconv.FormatFloat(speed, 'f', -1, 64)+"bit/s")
}

// find returns the server's link, or nil if it has none, or how that clashes with
// the file.
func (l *collectedLink) find(ctx context.Context, c *client.Client) (*client.Link, error) {
	link, err := c.GetLink(ctx, l.name())
	if status.Code(err) == codes.NotFound {
		return nil, nil
	} else if err != nil {
		return nil, l.blame(err)
	}
	if has := max(1, int(link.GetSettings().GetCounters())); has != len(l.counters) {
		return nil, l.entry.errorf("the server's link of this name is the sum of %s, not %d; that cannot change, so use another name", countOf(has, "counter"), len(l.counters))
	}
	if !l.flags.Changed("capacity") {
		return link, nil // the rest waits for the port's speed
	}
	return link, l.blame(l.stored.agree(l.flags, link))
}

// ensure creates the link if need be. The capacity must be known.
func (l *collectedLink) ensure(ctx context.Context, c *client.Client) (link *client.Link, created bool, err error) {
	if link, err = l.find(ctx, c); link != nil || err != nil {
		return link, false, err
	}
	if link, err = l.describe(); err == nil {
		link, err = c.CreateLink(ctx, link)
	}
	return link, err == nil, l.blame(err)
}

func countOf(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}
