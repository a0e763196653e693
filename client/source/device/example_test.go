package device_test

import (
	"context"
	"log"
	"time"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/client/source/device"
)

// Store what eth0 receives in a link that exists.
func ExampleReadHost() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	c, err := client.New("127.0.0.1:7433")
	if err != nil {
		log.Print(err)
		return
	}
	defer c.Close() //nolint:errcheck // It fails only if closed twice.

	w := c.NewWriter()
	for samples, err := range device.ReadHost(ctx, "eth0", device.InOctets, 10*time.Millisecond) {
		if err == nil {
			err = w.Write(context.Background(), "eth0", samples)
		}
		if err != nil {
			log.Print(err)
			break
		}
	}
	if err := w.Close(context.Background()); err != nil {
		log.Print(err)
	}
}
