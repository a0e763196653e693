package demo_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/cli"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/clitest"
)

// startDemo runs qbound demo on free ports. Stop ends it as a signal would.
func startDemo(t *testing.T) (page, addr string, stop func() int) {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	r, w := io.Pipe()
	var code int
	var wg sync.WaitGroup
	wg.Go(func() {
		code = clitest.Main(ctx, []string{"demo", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"}, nil, w, w)
		_ = w.Close()
	})
	stop = func() int {
		cancel()
		wg.Wait()
		return code
	}
	t.Cleanup(func() { stop() })
	for lines := bufio.NewScanner(r); lines.Scan(); {
		if _, rest, ok := strings.Cut(lines.Text(), "gRPC on "); ok {
			addr, _, _ = strings.Cut(rest, ". ")
		} else if strings.HasPrefix(lines.Text(), "http://") {
			wg.Go(func() { _, _ = io.Copy(t.Output(), r) })
			return lines.Text(), addr, stop
		} else {
			t.Log(lines.Text())
		}
	}
	t.Fatal("the demo printed no address")
	return "", "", nil
}

func TestDemoLinksLiveUpToTheirNamesAndLeaveNothing(t *testing.T) {
	temp := t.TempDir()
	t.Setenv("TMPDIR", temp)
	t.Setenv("TMP", temp)
	_, addr, stop := startDemo(t)
	for link, wants := range map[string][]string{
		"synthetic-calm":       {"VERDICT_MET", `"gcur":{`},
		"synthetic-bursty":     {"NOTE_KIND_ORDER_MATTERS"},
		"synthetic-overloaded": {"VERDICT_VIOLATED"},
	} {
		clitest.Contains(t, clitest.Succeed(t, "", "watch --from 0 --count 1 --output json --server "+addr+" --link "+link).Stdout, wants...)
	}
	if stored, _ := os.ReadDir(temp); len(stored) != 1 {
		t.Errorf("while it runs, the temporary folder holds %v; want the store", stored)
	}
	if code := stop(); code != cli.ExitSuccess {
		t.Errorf("exit %d", code)
	}
	if left, _ := os.ReadDir(temp); len(left) != 0 {
		t.Errorf("left behind: %v", left)
	}
}

func TestDemoRefusesAnAddressInUse(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	clitest.Must(t, err)
	defer taken.Close() //nolint:errcheck // Nothing connects to it.
	r := clitest.Run(t, "", "demo --listen 127.0.0.1:0 --http "+taken.Addr().String())
	clitest.Contains(t, r.Stderr, "choose another address with --http")
}

// A tab is a page of headless Chromium.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func openTab(t *testing.T) tab {
	t.Helper()
	path, err := exec.LookPath("chromium")
	if err != nil {
		if os.Getenv("CI") == "true" {
			t.Fatal(err)
		}
		t.Skip(err)
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), 3*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(path), chromedp.DisableGPU, chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true))...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	return tab{t, ctx}
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	clitest.Must(b.t, chromedp.Do(b.ctx, steps...))
}

// await returns the expression's value as text, once it is truthy.
func (b tab) await(expression string) string {
	b.t.Helper()
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		text, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("(async () => String(await ("+expression+") || ''))()", chromedp.EvalAwaitPromise))
		clitest.Must(b.t, err)
		if text != "" {
			return text
		}
	}
	text, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string]("document.body.innerText"))
	b.t.Fatalf("never true: %s\nThe page says:\n%s", expression, text)
	return ""
}

func (b tab) awaitChange(expression string) {
	b.t.Helper()
	b.await(fmt.Sprintf("%s !== %q", expression, b.await(expression)))
}

func (b tab) awaitText(selector, want string) {
	b.t.Helper()
	b.await(fmt.Sprintf("document.querySelector(%q)?.textContent.includes(%q)", selector, want))
}

func TestPage(t *testing.T) {
	b := openTab(t)
	page, addr, stop := startDemo(t)

	// The list is worst first, and live.
	b.do(chromedp.Navigate(page))
	b.awaitText("tbody tr", "synthetic-overloaded")
	b.awaitText("tbody tr", "violated")
	b.awaitChange(`document.querySelector("tbody td[data-heading=Load]").textContent`)

	// By keyboard: search, follow the link, and ask for a size.
	b.do(chromedp.SendKeys(chromedp.CSS("input[type=search]"), "overloaded"))
	b.await(`document.querySelectorAll("tbody tr").length === 1 && location.hash === "#q=overloaded"`)
	b.do(chromedp.KeyEvent("\t\r"))
	b.awaitText("h1", "synthetic-overloaded")
	b.awaitText(".charts", "gcur")
	b.awaitChange(`document.querySelector(".charts .dots").getAttribute("d")`)
	b.do(chromedp.SendKeys(chromedp.CSS("input[name=loss]"), "\r"))
	b.await(`/^Recommended capacity: 1\.\d+\sGbit\/s$/.test(document.querySelector(".answer")?.textContent)`)
	b.do(chromedp.Reload())
	b.awaitText(".answer", "Recommended capacity")

	// The traffic's delay leads, and can be sized for. A report that lacks it shows its mean.
	b.awaitText(".figures", "Observed traffic delay")
	b.awaitText(".charts", "Delay of 99% of the traffic")
	b.do(chromedp.SendKeys(chromedp.CSS("input[name=traffic]"), "500ms\r"))
	b.awaitText("div[role=status]", "for 99% of the traffic")
	older := b.await(`Promise.all([import("./api.js"), import("./history.js")]).then(async ([api, history]) => {
		const report = (await api.call("GetLink", {name: "synthetic-calm"})).link.status.latest;
		report.observed.quantiles = [];
		report.independent.traffic_wait_seconds = report.correlated.traffic_wait_seconds = null;
		return [...history.historyCards([report], String, 400), history.historyTable([report], String)].map((e) => e.textContent).join();
	})`)
	if !strings.Contains(older, "Mean delay") || strings.Contains(older, "of traffic") || strings.Contains(older, "NaN") {
		t.Errorf("an older report shows as %s", older)
	}

	// Printed brackets round outward.
	got := b.await(`import("./units.js").then((u) => [
		u.bracket({lower: 0.012399, upper: 0.012401}, u.ratio), u.bracket({lower: 999.9e6, upper: 999.91e6}, u.rate),
		u.bracket({lower: 0.001, upper: "Infinity"}, u.time), u.bracket({lower: 0, upper: 1.231e-12}, u.ratio),
	].join("; ").replaceAll("\u00a0", " "))`)
	if want := "1.23% to 1.25%; 999 Mbit/s to 1 Gbit/s; 1 ms to ∞; 0 to 1.24e-12"; got != want {
		t.Errorf("brackets print as %s; want %s", got, want)
	}

	// A link named with HTML, with no distributions, and with a gap of a period, goes stale.
	const name = `<img src=x onerror="alert(1)"> & <b>#%`
	clitest.Succeed(t, "", "link create --slot 1s --period 2s --capacity 1kbit/s --buffer 1s --stale-after 1s --server "+addr, name)
	c, err := client.New(addr)
	clitest.Must(t, err)
	defer c.Close() //nolint:errcheck // The writer's Close has confirmed the samples.
	w := c.NewWriter()
	clitest.Must(t, w.Write(t.Context(), name, &client.Samples{Bits: []float64{500, 1500}}))
	clitest.Must(t, w.Write(t.Context(), name, &client.Samples{FirstSlot: 4, Bits: []float64{500, 1500}}))
	clitest.Must(t, w.Close(t.Context()))
	b.do(chromedp.SendKeys(chromedp.CSS("header a"), "\r"), chromedp.SendKeys(chromedp.CSS("input[type=search]"), "onerror"))
	b.awaitText("tbody a", name)
	b.do(chromedp.KeyEvent("\t\r"))
	b.awaitText("h1", name)
	b.awaitText("main .warning", "This link is stale")
	b.awaitText(".charts", "--distributions")
	b.await(`document.querySelector(".charts .line").getAttribute("d").match(/M/g).length === 2`)
	b.await(`!document.querySelector("img, b")`)

	// The demo's store is whole, so a loss is added to the link's status on its way in.
	b.await(`window.fetch = ((fetch) => async (url, options) => {
		const response = await fetch(url, options);
		if (!url.endsWith("GetLink")) return response;
		const body = await response.json();
		body.link.status.lost = {slots: [{first: "0", count: "3"}, {first: "9", count: "1"}], reports: [{first: "4", count: "1"}]};
		return Response.json(body);
	})(fetch)`)
	b.awaitText("main", "Lost to damage in the store: slots 0 to 2, 9, and the report of period 4.")
	b.do(chromedp.Reload())

	b.followsTheEvidence(c, page)
	b.readsTheListInParts(addr, page)

	stop()
	b.awaitText("#trouble", "out of date")
}

// readsTheListInParts makes a few links pass for a fleet: a page has two, and uses up a turn.
// Later pages are held back at first.
func (b tab) readsTheListInParts(addr, page string) {
	b.t.Helper()
	b.await(`(({fetch, setTimeout}) => {
		const held = Promise.withResolvers();
		let now = 0;
		performance.now = () => now += 5000;
		window.setTimeout = (f, delay) => setTimeout(f, Math.min(delay, 50));
		window.fetch = async (url, options) => {
			if (!url.endsWith("ListLinks")) return fetch(url, options);
			const request = {...JSON.parse(options.body), page_size: 2};
			if (request.page_token) await held.promise;
			return fetch(url, {...options, body: JSON.stringify(request)});
		};
		return window.held = held;
	})(window)`)
	b.await(fmt.Sprintf("location.href = %q", page+"#q=polled-"))
	b.awaitText("main p[role=status]", "of the 2 read so far")
	b.await("held.resolve() ?? true")
	b.await(`/^Showing 3 of \d/.test(document.querySelector("main p[role=status]").textContent)`)
	clitest.Succeed(b.t, "", "link delete --server "+addr, "polled-only")
	b.await(`/^Showing 2 of \d/.test(document.querySelector("main p[role=status]").textContent)`)
}

// followsTheEvidence looks at links that are a quarter full in every second, on a buffer
// that drains in 10 ms. Where their devices count, they drop 2%.
func (b tab) followsTheEvidence(c *client.Client, page string) {
	b.t.Helper()
	polls := func(bits float64) []float64 { return slices.Repeat([]float64{bits}, 20) }
	counted := &client.Samples{Bits: polls(24.5e6), DroppedBits: polls(0.5e6)}
	for _, test := range []struct {
		link    string
		buffer  float64
		samples *client.Samples
		row     string
		want    map[string][]string // by selector
	}{
		{"polled-counted", 1e6, counted, "2%device; replay 0", map[string][]string{
			".figures": {"violated", "by the device’s counts (<i>drops</i>)", "Device’s loss2%", "Estimated traffic delay", "Headroomnone"},
			".charts":  {"counted by the device", "exceeds a level (estimated)"},
			".answer":  {"Estimated capacity"},
		}},
		{"polled-only", 1e6, &client.Samples{Bits: polls(25e6)}, "for lack of evidence", map[string][]string{
			".figures":      {"undecided", "Possible loss0 to 9", "none proven"},
			"main .warning": {"To settle it"},
			".charts":       {"possible", "if traffic is even"},
			".answer":       {"at least"},
		}},
		{"faster-port", 1e6, &client.Samples{Bits: polls(200e6), DroppedBits: polls(0)}, "replay, if even0 to 100%", map[string][]string{
			".figures": {"violated", "Possible loss0 to 100%"},
			"main":     {"more than this capacity allows", "no drops, on a port that is faster"},
		}},
		{"polled-no-buffer", 0, counted, "2%device2%", map[string][]string{
			"main":     {"buffer unknown", "no replay"},
			".figures": {"violated", "Device’s loss2%"},
			".charts":  {"not modelled"},
		}},
	} {
		_, err := c.CreateLink(b.t.Context(), &client.Link{Name: test.link, StaleAfter: durationpb.New(time.Hour), Settings: &client.Settings{
			Slot: durationpb.New(time.Second), Period: durationpb.New(10 * time.Second), DropsCounter: "<i>drops</i>",
			CapacityBitsPerSecond: 1e8, BufferBits: test.buffer, BufferUnknown: test.buffer == 0,
			Objective: &client.Objective{MaxLossRatio: 0.001}, Detail: &client.Detail{Headroom: true, QueueDistributions: true},
		}})
		clitest.Must(b.t, err)
		w := c.NewWriter()
		clitest.Must(b.t, w.Write(b.t.Context(), test.link, test.samples))
		clitest.Must(b.t, w.Close(b.t.Context()))

		b.await(fmt.Sprintf("location.href = %q", page+"#q="+test.link))
		b.awaitText("tbody a", test.link)
		b.awaitText("tbody tr", test.row)
		b.await(fmt.Sprintf("location.href = %q", page+"#link="+test.link+"&find=capacity&loss=0.001"))
		b.awaitText("h1", test.link)
		for selector, wants := range test.want {
			for _, want := range wants {
				b.awaitText(selector, want)
			}
		}
		b.await(`!document.querySelector("i") && !/model’s bounds|Observed|Recommended|NaN|undefined/.test(document.body.textContent)`)
	}
}
