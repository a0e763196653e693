package client_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/qbound/qbound/client"
)

// New does not connect, so none of these addresses is reached.
func TestTokenStaysOffOpenNetworks(t *testing.T) {
	token := client.WithToken("secret")
	for _, test := range []struct {
		addr    string
		opts    []client.Option
		refused bool
	}{
		{"127.0.0.1:7433", []client.Option{token}, false},
		{"[::1]:7433", []client.Option{token}, false},
		{"localhost:7433", []client.Option{token}, false},
		{"192.0.2.1:7433", []client.Option{token}, true},
		{"localhost.invalid:7433", []client.Option{token}, true},
		{"dns:///qbound.invalid:7433", []client.Option{token}, true},
		{"192.0.2.1:7433", nil, false},
		{"192.0.2.1:7433", []client.Option{token, client.WithTLS(nil)}, false},
		{"192.0.2.1:7433", []client.Option{token, client.WithCleartextToken()}, false},
	} {
		c, err := client.New(test.addr, test.opts...)
		if err == nil {
			must(t, c.Close())
		}
		if (err != nil) != test.refused || errors.Is(err, client.ErrCleartextToken) != test.refused {
			t.Errorf("%s with %d options: got %v, want refused to be %v", test.addr, len(test.opts), err, test.refused)
		}
	}
}

func TestBadTokenIsNotQuoted(t *testing.T) {
	if _, err := client.New("localhost:7433", client.WithToken("write secret\n")); err == nil || strings.Contains(err.Error(), "secret") {
		t.Errorf("got %v, want an error without the token", err)
	}
}
