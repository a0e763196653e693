package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/pflag"

	"github.com/qbound/qbound/client"
)

// tokenVariable holds a token. No flag does, since other users can read those.
const tokenVariable = "QBOUND_TOKEN"

// connectFlags say how to reach a server.
type connectFlags struct {
	server, tokenFile   string
	tls, cleartextToken bool
	tlsFiles
}

// register takes f.server for the default.
func (f *connectFlags) register(flags *pflag.FlagSet) {
	fallback := "(default: solve in this process)"
	if f.server != "" {
		fallback = "(default " + f.server + ")"
	}
	define(flags, &f.server, "server", parseAddresses, "ask the server at `ADDR`, or the first that works of several with commas between "+fallback)
	define(flags, &f.tokenFile, "token-file", parsePath, "send the token in this `FILE` (default: "+tokenVariable+", if set)")
	flags.BoolVar(&f.tls, "tls", false, "connect with TLS, as any other --tls flag does")
	define(flags, &f.ca, "tls-ca", parsePath, "trust the authorities in this PEM `FILE` (default: the system's)")
	define(flags, &f.cert, "tls-cert", parsePath, "show the server the client certificate in this PEM `FILE`")
	define(flags, &f.key, "tls-key", parsePath, "the PEM `FILE` of that certificate's private key")
	flags.BoolVar(&f.cleartextToken, "cleartext-token", false, "send the token beyond loopback even without TLS")
}

func parseAddresses(s string) (string, error) {
	for one := range strings.SplitSeq(s, ",") {
		if _, err := parseAddress(strings.TrimSpace(one)); err != nil {
			return "", err
		}
	}
	return s, nil
}

func (f *connectFlags) connect(opts ...client.Option) (*client.Client, error) {
	if f.tls || f.tlsFiles != (tlsFiles{}) {
		config, err := f.read("tls")
		if err != nil {
			return nil, err
		}
		opts = append(opts, client.WithTLS(config))
	}
	if f.cleartextToken {
		opts = append(opts, client.WithCleartextToken())
	}
	token, err := f.readToken()
	if err != nil {
		return nil, err
	}
	c, err := client.New(f.server, append(opts, client.WithToken(token))...)
	if errors.Is(err, client.ErrCleartextToken) {
		return nil, usagef("--server: %v to %s; add --tls, or else --cleartext-token", client.ErrCleartextToken, f.server)
	}
	return c, err
}

// readToken returns the token, or nothing if none is given. No error quotes it.
func (f *connectFlags) readToken() (string, error) {
	if f.tokenFile == "" {
		return strings.TrimSpace(os.Getenv(tokenVariable)), nil
	}
	// The path is not quoted until it has opened, in case it is the token itself.
	file, err := os.Open(f.tokenFile)
	if err != nil {
		return "", fmt.Errorf("--token-file: %w; give the path of a file that holds the token", errors.Unwrap(err))
	}
	defer file.Close() //nolint:errcheck // It was only read.
	const most = 8 << 10
	text, err := io.ReadAll(io.LimitReader(file, most+1))
	if err != nil {
		return "", fmt.Errorf("--token-file: %w", err)
	}
	words := strings.Fields(strings.TrimPrefix(string(text), "\ufeff"))
	if len(words) != 1 || len(text) > most {
		return "", fmt.Errorf("--token-file: %s must hold one token of under 8 KiB and nothing else; unlike the server's file, it names no role", f.tokenFile)
	}
	return words[0], nil
}
