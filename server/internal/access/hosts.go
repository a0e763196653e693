package access

import (
	"crypto/tls"
	"crypto/x509"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

// Hosts is the set of names by which a server expects to be called. A page on
// any other name could point that name at the server, and so read its answers.
type Hosts struct {
	names  []string
	leaves []*x509.Certificate
}

// NewHosts returns a set of the names given, those of config's certificates,
// the loopback names and every IP address. The config may be nil.
func NewHosts(names []string, config *tls.Config) Hosts {
	var h Hosts
	for _, name := range names {
		h.names = append(h.names, hostname(name))
	}
	if config == nil {
		return h
	}
	for _, chain := range config.Certificates {
		if len(chain.Certificate) == 0 {
			continue
		}
		if leaf, err := x509.ParseCertificate(chain.Certificate[0]); err == nil {
			h.leaves = append(h.leaves, leaf)
		}
	}
	return h
}

// Has reports whether the set has the name in a Host header, whatever its port.
func (h Hosts) Has(host string) bool {
	name := hostname(host)
	if _, err := netip.ParseAddr(name); err == nil {
		return true
	}
	return name == "localhost" || strings.HasSuffix(name, ".localhost") || slices.Contains(h.names, name) ||
		slices.ContainsFunc(h.leaves, func(leaf *x509.Certificate) bool { return leaf.VerifyHostname(name) == nil })
}

func hostname(host string) string {
	return strings.ToLower(strings.TrimSuffix((&url.URL{Host: host}).Hostname(), "."))
}
