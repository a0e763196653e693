package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/clitest"
	"github.com/qbound/qbound/internal/retry"
)

// A workload is the clients of a rig under faults. Writers and watchers move from node to
// node, as users' would. Probes stay with one node, whatever has befallen it.
type workload struct {
	*rig
	links  []*history
	all    []*witness       // of every link
	direct []*client.Client // of each node alone

	stop            atomic.Bool // set when the writers are to end, or one has failed
	writers, probes sync.WaitGroup
	watchers        sync.WaitGroup
	watching        context.Context

	mu             sync.Mutex
	answers        int     // that the probes got
	denials, named []error // wrong answers; and those that name slots as lost
}

// startWorkload begins each node with a writer of two links, a watcher of every link, and a probe.
func (r *rig) startWorkload(seed uint64) *workload {
	watching, stopWatching := context.WithCancel(context.Background())
	w := &workload{rig: r, watching: watching}
	r.t.Cleanup(func() {
		w.stop.Store(true)
		stopWatching()
		w.writers.Wait()
		w.probes.Wait()
		w.watchers.Wait()
	})
	for node, d := range r.nodes {
		w.direct = append(w.direct, r.dialOnly(d.addr, client.WithRetryLimit(0)))
		for _, name := range []string{fmt.Sprint(node, "a"), fmt.Sprint(node, "b")} {
			link := crashLink(name, crashPeriodSlots)
			link.Labels = map[string]string{"fed": "yes"}
			clitest.Must(r.t, eventually(func() error { return create(r.t.Context(), w.direct[node], link) }))
			w.links = append(w.links, &history{feed: feed{name: name}, own: w.watch(node+1, &client.WatchRequest{Link: name})})
		}
		w.all = append(w.all, w.watch(node, &client.WatchRequest{Labels: map[string]string{"fed": "yes"}}))
	}
	for node := range r.nodes {
		c := r.dial(node, client.WithRetryLimit(2*patience))
		w.writers.Go(func() { w.write(c, rand.New(rand.NewPCG(seed, uint64(node))), w.links[2*node:][:2]) })
		w.probes.Go(func() { w.probeOldLinks(node) })
	}
	w.probes.Go(w.probeNewLinks)
	return w
}

// create makes a link, unless an earlier try has.
func create(ctx context.Context, c *client.Client, link *client.Link) error {
	_, err := c.CreateLink(ctx, link)
	if status.Code(err) == codes.AlreadyExists {
		return nil
	}
	return err
}

func (w *workload) watch(node int, req *client.WatchRequest) *witness {
	seen, c := &witness{reports: map[string][]*client.PeriodReport{}}, w.dial(node)
	req.HeartbeatInterval = durationpb.New(300 * time.Millisecond)
	w.watchers.Go(func() { seen.watch(w.watching, c, req) })
	return seen
}

// write writes random batches until it is stopped, and then ends each period.
func (w *workload) write(c *client.Client, rng *rand.Rand, links []*history) {
	// The little memory holds the writer back during a fault, so that it leaves no backlog.
	ctx, writer := w.t.Context(), c.NewWriter(client.WithAnswerTimeout(2*time.Second), client.WithMemoryLimit(8<<10), client.WithAcks(func(ack *client.IngestResponse) {
		links[slices.IndexFunc(links, func(h *history) bool { return h.name == ack.GetLink() })].acked.Store(ack.GetNextSlot())
	}))
	var err error
	for ; !w.stop.Load() && err == nil; time.Sleep(100 * time.Millisecond) {
		h := links[rng.IntN(len(links))]
		err = writer.Write(ctx, h.name, h.grow(rng, 1+rng.IntN(80)))
		h.written.Store(uint64(len(h.bits)))
	}
	w.stop.Store(true)
	for _, h := range links {
		if err == nil {
			err = writer.Write(ctx, h.name, h.grow(rng, crashPeriodSlots-len(h.bits)%crashPeriodSlots))
		}
	}
	err = errors.Join(err, writer.Close(ctx))
	for _, h := range links {
		h.writeErr = err
	}
}

// progress waits until each link has had slots acknowledged that were written after the call.
func (w *workload) progress() error {
	before := make([]uint64, len(w.links))
	for i, h := range w.links {
		before[i] = h.written.Load()
	}
	return eventually(func() error {
		for i, h := range w.links {
			if h.acked.Load() <= before[i] && !w.stop.Load() {
				return fmt.Errorf("link %s has taken no samples for %v", h.name, patience)
			}
		}
		return nil
	})
}

// probe asks a node a question whose answer is known. The node may be unavailable or slow,
// but any other error is a wrong answer.
func (w *workload) probe(node int, question string, ask func(context.Context, *client.Client) error) {
	ctx, cancel := context.WithTimeout(w.t.Context(), 2*time.Second)
	defer cancel()
	err := ask(ctx, w.direct[node])
	if code := status.Code(err); ctx.Err() != nil || errors.Is(err, context.DeadlineExceeded) || code == codes.Unavailable || code == codes.DeadlineExceeded {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.answers++
	if err != nil {
		w.denials = append(w.denials, fmt.Errorf("at %s node %d, asked %s: %w", time.Now().Format(time.TimeOnly), node, question, err))
	}
}

// probeOldLinks asks a node for the slots and reports that other clients have been told of.
func (w *workload) probeOldLinks(node int) {
	for turn := 0; !w.stop.Load() && retry.Sleep(w.t.Context(), 700*time.Millisecond) == nil; turn++ {
		h := w.links[turn%len(w.links)]
		w.probe(node, "for link "+h.name, func(ctx context.Context, c *client.Client) error {
			acked := h.acked.Load()
			link, err := c.GetLink(ctx, h.name)
			w.noteLost(link)
			if kept := link.GetStatus().GetNextSlot(); err == nil && kept < acked {
				return fmt.Errorf("it has %d slots, but %d were acknowledged", kept, acked)
			}
			return err
		})
		// A node keeps only the last report in memory, so this one is read from the store.
		h.own.mu.Lock()
		period := len(h.own.reports[h.name]) - 2
		h.own.mu.Unlock()
		if period >= 0 {
			w.probes.Go(func() {
				w.probe(node, fmt.Sprint("for period ", period, " of link ", h.name), func(ctx context.Context, c *client.Client) error {
					return watchUntil(ctx, c, &client.WatchRequest{Link: h.name, FromPeriod: uint32(period)}, func(e *client.WatchResponse) bool { return e.GetReport() != nil })
				})
			})
		}
	}
}

// probeNewLinks makes one link after another. It uses each on every node at once, and deletes
// it. The next takes the same name, so that a node which missed the deletion is caught out.
func (w *workload) probeNewLinks() {
	node, names := 0, 0
	// onAnyNode makes a call until it succeeds, and reports whether it did so at once.
	onAnyNode := func(call func(context.Context, *client.Client) error) (atOnce bool) {
		for try := 0; !w.stop.Load() && retry.Sleep(w.t.Context(), 500*time.Millisecond) == nil; try++ {
			ctx, cancel := context.WithTimeout(w.t.Context(), time.Second)
			err := call(ctx, w.direct[node])
			cancel()
			if err == nil {
				return try == 0
			}
			node = (node + 1) % len(w.direct)
		}
		return false
	}
	for {
		name := fmt.Sprint("new ", names)
		onAnyNode(func(ctx context.Context, c *client.Client) error {
			return create(ctx, c, crashLink(name, crashPeriodSlots))
		})
		if w.stop.Load() {
			return
		}
		var uses sync.WaitGroup
		for node := range w.direct {
			for what, use := range newLinkUses {
				uses.Go(func() {
					w.probe(node, fmt.Sprintf("to %s link %q", what, name), func(ctx context.Context, c *client.Client) error { return use(ctx, c, name) })
				})
			}
		}
		uses.Wait()
		atOnce := onAnyNode(func(ctx context.Context, c *client.Client) error {
			if err := c.DeleteLink(ctx, name); status.Code(err) != codes.NotFound { // as it is if an earlier try worked
				return err
			}
			return nil
		})
		if !atOnce { // a try that got no answer may yet delete a link of this name
			names++
		}
	}
}

var newLinkUses = map[string]func(ctx context.Context, c *client.Client, name string) error{
	"get": func(ctx context.Context, c *client.Client, name string) error {
		_, err := c.GetLink(ctx, name)
		return err
	},
	"list": func(ctx context.Context, c *client.Client, name string) error {
		for link, err := range c.ListLinks(ctx, nil) {
			if err != nil || link.GetName() == name {
				return err
			}
		}
		return errors.New("it is left out")
	},
	"watch": func(ctx context.Context, c *client.Client, name string) error {
		return watchUntil(ctx, c, &client.WatchRequest{Link: name}, func(e *client.WatchResponse) bool { return e.GetState() != nil })
	},
	"write to": func(ctx context.Context, c *client.Client, name string) error {
		w := c.NewWriter()
		if err := errors.Join(w.Write(ctx, name, &client.Samples{Bits: []float64{1}}), w.Close(ctx)); err != nil {
			return err
		}
		link, err := c.GetLink(ctx, name)
		if err == nil && link.GetStatus().GetNextSlot() != 1 {
			return errors.New("its slot was acknowledged, and is not there")
		}
		return err
	},
}

func watchUntil(ctx context.Context, c *client.Client, req *client.WatchRequest, enough func(*client.WatchResponse) bool) error {
	for event, err := range c.Watch(ctx, req) {
		if err != nil || enough(event) {
			return err
		}
	}
	return nil
}

// noteLost records a link that names slots as lost.
func (w *workload) noteLost(link *client.Link) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if link.GetStatus().GetLost() != nil {
		w.named = append(w.named, fmt.Errorf("link %s names as lost %v", link.GetName(), link.GetStatus().GetLost()))
	}
}
