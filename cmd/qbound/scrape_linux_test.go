package main

import (
	"bytes"
	"compress/gzip"
	"flag"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net"
	"net/http"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/clitest"
)

var (
	scrapeLinks  = flag.Int("scrape.links", 1000, "links in BenchmarkScrape")
	scrapeBeside = flag.String("scrape.beside", "", "another qbound, such as the release, for BenchmarkScrape to compare with")
)

// A target is a server whose links each have a report.
type target struct {
	*process
	url string
}

func newTarget(b *testing.B, binary string) target {
	free, err := net.Listen("tcp", "127.0.0.1:0")
	clitest.Must(b, err)
	clitest.Must(b, free.Close())
	web := free.Addr().String()
	p := &process{t: b, binary: binary, dir: b.TempDir(), addr: "127.0.0.1:0", flags: []string{"--http", web, "--max-links", fmt.Sprint(*scrapeLinks)}}
	p.start()
	c, err := client.New(p.addr)
	clitest.Must(b, err)
	defer c.Close() //nolint:errcheck // all has been answered

	const slots, service = 100, 1e6
	nameOf := func(i int) string { return fmt.Sprintf("edge-%04d/Ethernet%d", i/50, i%50) }
	var creating errgroup.Group
	creating.SetLimit(4)
	for i := range *scrapeLinks {
		creating.Go(func() error {
			_, err := c.CreateLink(b.Context(), &client.Link{Name: nameOf(i), StaleAfter: durationpb.New(time.Hour), Settings: &client.Settings{
				Slot: durationpb.New(time.Millisecond), Period: durationpb.New(slots * time.Millisecond),
				CapacityBitsPerSecond: service * 1000, BufferBits: 10 * service, Objective: &client.Objective{MaxLossRatio: 1e-3},
				Solver: &client.SolverOptions{MaxCells: 256}, // to be set up quickly
			}})
			return err
		})
	}
	clitest.Must(b, creating.Wait())
	w, rng := c.NewWriter(), rand.New(rand.NewPCG(1, 1))
	for i := range *scrapeLinks {
		bits, mean := make([]float64, slots), service*(0.3+0.5*rng.Float64())
		for j := range bits {
			bits[j] = 8 * math.Round(mean*math.Exp(0.3*rng.NormFloat64())/8)
		}
		clitest.Must(b, w.Write(b.Context(), nameOf(i), &client.Samples{Bits: bits}))
	}
	clitest.Must(b, w.Close(b.Context()))
	for i := 0; i < *scrapeLinks; {
		link, err := c.GetLink(b.Context(), nameOf(i))
		clitest.Must(b, err)
		if link.GetStatus().GetLatest() == nil {
			time.Sleep(time.Second)
			continue
		}
		i++
	}
	return target{p, "http://" + web + "/metrics"}
}

// scrape asks for compressed text, as Prometheus does. It returns the text, and the bytes sent.
func (t target) scrape(b *testing.B, query string) (text []byte, sent int) {
	req, err := http.NewRequestWithContext(b.Context(), http.MethodGet, t.url+query, nil)
	clitest.Must(b, err)
	req.Header.Set("Accept-Encoding", "gzip")
	resp, err := http.DefaultClient.Do(req)
	clitest.Must(b, err)
	defer resp.Body.Close() //nolint:errcheck // It was only read.
	body, err := io.ReadAll(resp.Body)
	clitest.Must(b, err)
	r, err := gzip.NewReader(bytes.NewReader(body))
	clitest.Must(b, err)
	text, err = io.ReadAll(r)
	clitest.Must(b, err)
	if n := bytes.Count(text, []byte("\nqbound_load_ratio{")); n != *scrapeLinks {
		b.Fatalf("%d links have a report in the scrape", n)
	}
	return text, len(body)
}

// measure reports on some scrapes, and returns the server's seconds of CPU for each. What it
// uses when idle is left out.
func (t target) measure(b *testing.B, name, query string, scrapes int) float64 {
	const rest = 3 * time.Second
	_, _, before := usage(b, t.pid)
	time.Sleep(rest)
	_, peakBefore, rested := usage(b, t.pid)

	var text []byte
	var sent int
	start := time.Now()
	for range scrapes {
		text, sent = t.scrape(b, query)
	}
	_, peak, after := usage(b, t.pid)
	cpu := (after - rested - (rested-before)*float64(time.Since(start))/float64(rest)) / float64(scrapes)
	b.ReportMetric(cpu, name+"-CPU-s")
	b.ReportMetric(float64(len(text))/1e6, name+"-MB")
	b.ReportMetric(float64(sent)/1e6, name+"-MB-sent")
	b.ReportMetric(peak-peakBefore, name+"-MB-more-peak")
	b.ReportMetric(float64(bytes.Count(text, []byte(`link="`)))/float64(*scrapeLinks), name+"-series/link")
	return cpu
}

// BenchmarkScrape measures /metrics on the real binary, for links with both models and an objective.
func BenchmarkScrape(b *testing.B) {
	ours := newTarget(b, build(b, "."))
	cpu := ours.measure(b, "full", "", 20)
	ours.measure(b, "brief", "?set=brief", 20)
	ours.kill()
	if *scrapeBeside != "" {
		b.ReportMetric(newTarget(b, *scrapeBeside).measure(b, "beside", "", 3)/cpu, "times-cheaper")
	}
}
