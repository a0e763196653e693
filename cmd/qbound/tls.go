package main

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
)

// tlsFiles are what a client of TLS may be given.
type tlsFiles struct {
	ca, cert, key string
}

// read reads the files, whose flags begin with prefix.
func (f tlsFiles) read(prefix string) (*tls.Config, error) {
	if (f.cert == "") != (f.key == "") {
		return nil, usagef("a client certificate needs both --%s-cert and --%[1]s-key", prefix)
	}
	config := new(tls.Config)
	if f.cert != "" {
		pair, err := readKeyPair(prefix, f.cert, f.key)
		if err != nil {
			return nil, err
		}
		config.Certificates = []tls.Certificate{pair}
	}
	if f.ca != "" {
		authorities, err := readAuthorities(prefix+"-ca", f.ca)
		if err != nil {
			return nil, err
		}
		config.RootCAs = authorities
	}
	return config, nil
}

// readKeyPair reads a certificate and its key, whose flags begin with prefix.
func readKeyPair(prefix, cert, key string) (tls.Certificate, error) {
	pair, err := tls.LoadX509KeyPair(cert, key)
	if err != nil {
		return pair, fmt.Errorf("--%s-cert %s and --%s-key %s are not a PEM certificate and its key: %w", prefix, cert, prefix, key, err)
	}
	return pair, nil
}

// readAuthorities reads the certificates in the file that a flag names.
func readAuthorities(flag, path string) (*x509.CertPool, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("--%s: %w", flag, err)
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("--%s: %s has no certificate; give the authority's, in PEM", flag, path)
	}
	return pool, nil
}
