package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/server"
)

// connectWithStore returns a client of a server in this process, which keeps its
// links in a new folder.
func connectWithStore() (c *client.Client, stop func()) {
	dir, err := os.MkdirTemp("", "qbound")
	if err != nil {
		log.Fatal(err)
	}
	srv, err := server.New(server.Config{Store: server.Store{Dir: dir}})
	if err != nil {
		log.Fatal(err)
	}
	c, err = client.New("in-process", client.WithDialer(srv.Dial))
	if err != nil {
		log.Fatal(err)
	}
	return c, func() {
		if err := errors.Join(c.Close(), srv.Shutdown(context.Background()), os.RemoveAll(dir)); err != nil {
			log.Fatal(err)
		}
	}
}

// uplink returns a link with periods of four slots.
func uplink() *client.Link {
	return &client.Link{
		Name:   "uplink",
		Labels: map[string]string{"site": "paris"},
		Settings: &client.Settings{
			Slot:                  durationpb.New(time.Second),
			Period:                durationpb.New(4 * time.Second),
			CapacityBitsPerSecond: 1000,
			BufferBits:            1000,
		},
	}
}

func ExampleWriter() {
	c, stop := connectWithStore()
	defer stop()
	ctx := context.Background()
	if _, err := c.CreateLink(ctx, uplink()); err != nil {
		fmt.Println(err)
		return
	}

	w := c.NewWriter(client.WithAcks(func(ack *client.IngestResponse) {
		fmt.Printf("%s has %d slots on disk\n", ack.GetLink(), ack.GetNextSlot())
	}))
	err := errors.Join(
		w.Write(ctx, "uplink", &client.Samples{FirstSlot: 0, Bits: []float64{1000, 0, 1000}}),
		w.Write(ctx, "downlink", &client.Samples{FirstSlot: 0, Bits: []float64{500}}),
		w.Write(ctx, "uplink", &client.Samples{FirstSlot: 3, Bits: []float64{0, 2000}}),
		w.Close(ctx),
	)
	if refusal, ok := errors.AsType[*client.RefusalError](err); ok {
		fmt.Println(refusal.Link, "was refused:", refusal.Code)
	}
	// Output:
	// uplink has 3 slots on disk
	// uplink has 5 slots on disk
	// downlink was refused: NotFound
}

func ExampleClient_Watch() {
	c, stop := connectWithStore()
	defer stop()
	ctx := context.Background()
	_, err := c.CreateLink(ctx, uplink())
	w, bits := c.NewWriter(), []float64{1000, 0, 1000, 0, 0, 0, 2000, 2000}
	if err := errors.Join(err, w.Write(ctx, "uplink", &client.Samples{Bits: bits}), w.Close(ctx)); err != nil {
		fmt.Println(err)
		return
	}

	req := &client.WatchRequest{Labels: map[string]string{"site": "paris"}, Start: client.StartOldest}
	for event, err := range c.Watch(ctx, req) {
		if err != nil {
			fmt.Println(err)
			return
		}
		if report := event.GetReport(); report != nil {
			fmt.Printf("%s lost %.2f in period %d\n", event.GetLink(), report.GetObserved().GetLossRatio(), report.GetPeriod())
			if report.GetPeriod() == 1 {
				break
			}
		}
	}
	// Output:
	// uplink lost 0.00 in period 0
	// uplink lost 0.25 in period 1
}

func ExampleClient_UpdateLink() {
	c, stop := connectWithStore()
	defer stop()
	ctx := context.Background()
	link, err := c.CreateLink(ctx, uplink())
	if err != nil {
		fmt.Println(err)
		return
	}

	link.Settings.CapacityBitsPerSecond = 2000
	if _, err := c.UpdateLink(ctx, link, "settings.capacity_bits_per_second"); err != nil {
		fmt.Println(err)
		return
	}
	for link, err := range c.ListLinks(ctx, nil) {
		if err != nil {
			fmt.Println(err)
			return
		}
		fmt.Println(link.GetName(), "sends", link.GetSettings().GetCapacityBitsPerSecond(), "bit/s")
	}
	// Output: uplink sends 2000 bit/s
}
