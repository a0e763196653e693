package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/qbound/qbound/client/source/device"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
)

var (
	gnmiKeys = []string{"protocol", "address", "username", "password-file", "password-env",
		"tls-ca", "tls-cert", "tls-key", "tls-server-name", "cleartext", "gnmi-target", "timeout"}
	snmpKeys = []string{"protocol", "address", "community-file", "community-env", "username",
		"auth", "auth-password-file", "auth-password-env", "privacy", "privacy-password-file", "privacy-password-env", "context", "timeout"}

	parseTimeout = aboveZero(quantity.Duration, "write a time such as 5s")
)

// readTarget reads an entry under targets, with its secrets and certificates.
func readTarget(entry yamlField) (device.Target, error) {
	fields, err := entry.fields()
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(fields, func(f yamlField) bool { return f.key == "protocol" })
	if i < 0 {
		return nil, entry.errorf("the target has no protocol; add protocol: gnmi, snmp or host")
	}
	var target device.Target
	switch protocol := fields[i].value.Value; strings.ToLower(protocol) {
	case "gnmi":
		target, err = readGNMI(entry)
	case "snmp":
		target, err = readSNMP(entry)
	case "host":
		target = device.Host{}
		_, err = entry.record("a host target", "protocol")
	default:
		err = fields[i].errorf("%q is not a protocol; write gnmi, snmp or host", protocol)
	}
	if err != nil {
		return nil, err
	}
	if err := target.Validate(); err != nil {
		return nil, entry.errorf("%v", err)
	}
	return target, nil
}

func readGNMI(entry yamlField) (*device.GNMI, error) {
	r, err := entry.record("a gNMI target", gnmiKeys...)
	if err != nil {
		return nil, err
	}
	g := new(device.GNMI)
	var files tlsFiles
	var serverName string
	var errs [4]error
	errs[0] = r.texts(map[string]*string{"address": &g.Address, "username": &g.Username, "gnmi-target": &g.Name,
		"tls-ca": &files.ca, "tls-cert": &files.cert, "tls-key": &files.key, "tls-server-name": &serverName})
	g.Password, errs[1] = r.secret("password")
	g.Timeout, errs[2] = parseField(r, "timeout", parseTimeout)
	g.Cleartext, errs[3] = parseField(r, "cleartext", func(s string) (bool, error) {
		if b, err := strconv.ParseBool(s); err == nil {
			return b, nil
		}
		return false, fmt.Errorf("%q is not true or false", s)
	})
	if err := cmp.Or(errs[:]...); err != nil || cmp.Or(files.ca, files.cert, files.key, serverName) == "" {
		return g, err
	}
	for _, path := range []*string{&files.ca, &files.cert, &files.key} {
		if strings.Contains(*path, "-----BEGIN") { // which an error would quote
			return nil, entry.errorf("tls-ca, tls-cert and tls-key name files; move the PEM text into one")
		}
		*path = entry.beside(*path)
	}
	if g.TLS, err = files.read("tls"); err != nil {
		return nil, entry.errorf("%s", strings.ReplaceAll(err.Error(), "--tls", "tls"))
	}
	g.TLS.ServerName = serverName
	return g, nil
}

func readSNMP(entry yamlField) (*device.SNMP, error) {
	r, err := entry.record("an SNMP target", snmpKeys...)
	if err != nil {
		return nil, err
	}
	s := new(device.SNMP)
	var errs [5]error
	errs[0] = r.texts(map[string]*string{"address": &s.Address, "username": &s.Username, "auth": &s.Auth, "privacy": &s.Privacy, "context": &s.Context})
	s.Community, errs[1] = r.secret("community")
	s.AuthPassword, errs[2] = r.secret("auth-password")
	s.PrivacyPassword, errs[3] = r.secret("privacy-password")
	s.Timeout, errs[4] = parseField(r, "timeout", parseTimeout)
	return s, cmp.Or(errs[:]...)
}

// beside takes a relative path from the YAML file's directory.
func (f yamlField) beside(path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(f.path), path)
}

// secret reads the file at NAME-file or the variable at NAME-env, if either is
// given. No error quotes even those, in case one is the secret itself.
func (r yamlRecord) secret(name string) (string, error) {
	file, inFile := r[name+"-file"]
	if _, inVariable := r[name+"-env"]; inFile && inVariable {
		return "", file.errorf("%s-env is given too; keep one", name)
	} else if inFile {
		return parseField(r, file.key, func(path string) (string, error) { return readSecret(file.beside(path)) })
	}
	return parseField(r, name+"-env", func(variable string) (string, error) {
		if secret := os.Getenv(variable); secret != "" {
			return secret, nil
		}
		return "", errors.New("that environment variable is not set; give the name of one that holds the secret")
	})
}

func readSecret(path string) (string, error) {
	const most = 8 << 10
	var text []byte
	file, err := os.Open(path)
	if err == nil {
		defer file.Close() //nolint:errcheck // It was only read.
		text, err = io.ReadAll(io.LimitReader(file, most+1))
	}
	if err != nil {
		return "", fmt.Errorf("%w; give the path of a file that holds the secret", errors.Unwrap(err))
	}
	secret := strings.TrimRight(strings.TrimPrefix(string(text), "\ufeff"), "\r\n")
	if secret == "" || len(text) > most || strings.ContainsAny(secret, "\n\x00") {
		return "", errors.New("the file must hold the secret and nothing else, on one UTF-8 line of under 8 KiB")
	}
	return secret, nil
}
