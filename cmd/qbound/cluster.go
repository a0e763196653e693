package main

import (
	"errors"
	"strings"

	"github.com/spf13/pflag"

	"github.com/qbound/qbound/server"
)

// clusterFlags say how serve reaches an external store.
type clusterFlags struct {
	cluster server.Cluster
	tls     tlsFiles
}

func (f *clusterFlags) register(flags *pflag.FlagSet) {
	define(flags, &f.cluster.URLs, "nats", parseURLs, "keep links in the NATS JetStream cluster at these `URLS`, with commas between")
	define(flags, &f.cluster.CredentialsFile, "nats-creds", parsePath, "log in to NATS with this .creds `FILE`")
	define(flags, &f.tls.ca, "nats-ca", parsePath, "reach NATS with TLS, trusting the authorities in this PEM `FILE`")
	define(flags, &f.tls.cert, "nats-cert", parsePath, "show NATS the client certificate in this PEM `FILE`")
	define(flags, &f.tls.key, "nats-key", parsePath, "the PEM `FILE` of that certificate's private key")
	define(flags, &f.cluster.Replicas, "replicas", parseLimit, "when making the store, keep `N` copies (default 3, or 1 on a lone server)")
	define(flags, &f.cluster.Partitions, "partitions", parseLimit, "when making the store, spread links over `N` streams of each kind (default 4)")
}

// parseURLs does not quote its input, which may hold a password.
func parseURLs(s string) (string, error) {
	if strings.Trim(s, ", ") == "" {
		return "", errors.New("it is empty; write nats://HOST:PORT")
	}
	return s, nil
}

// read returns the cluster, for a server whose --data is dir.
func (f *clusterFlags) read(dir string) (c server.Cluster, err error) {
	c = f.cluster
	switch secured := f.tls != (tlsFiles{}); {
	case c.URLs != "" && dir != "":
		return c, usagef("give --data or --nats, not both")
	case c.URLs == "" && (secured || c != server.Cluster{}):
		return c, usagef("--replicas, --partitions and the --nats-… flags need --nats")
	case secured:
		c.TLS, err = f.tls.read("nats")
	}
	return c, err
}
