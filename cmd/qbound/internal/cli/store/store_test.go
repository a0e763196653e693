package store_test

import (
	"bytes"
	"encoding/binary"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/qbound/qbound/cmd/qbound/internal/cli"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/clitest"
)

// varying matches what differs between runs: the folder, the partition, sizes and times.
var varying = regexp.MustCompile(`\S*(data|SEGMENTS_)\S*|\d+ bytes from offset \d+|127\.0\.0\.1:\d+|\S*links\.backup|\d{4}-\d\d-\d\dT\S+|\s+`)

// TestTheManualsDamagedStore runs the commands of docs/storage.md.
func TestTheManualsDamagedStore(t *testing.T) {
	clitest.AtRoot(t)
	manual, err := os.ReadFile("docs/storage.md")
	clitest.Must(t, err)
	shows := func(r clitest.Result, code int) {
		t.Helper()
		if r.Code != code || !strings.Contains(varying.ReplaceAllString(string(manual), ""), varying.ReplaceAllString(r.Stdout+r.Stderr, "")) {
			t.Errorf("exit code %d, want %d, and the manual must show:\n%s%s", r.Code, code, r.Stdout, r.Stderr)
		}
	}
	dir := filepath.Join(t.TempDir(), "data")
	addr, stop := clitest.StartServer(t, "--data", dir)
	trace := ""
	for _, batch := range []string{"1\n2\n3\n", "4\n5.4321\n6\n", "7\n8\n9\n"} {
		trace += batch // only its new slots are stored
		clitest.Succeed(t, trace, "send - --link uplink --values bits --slot 1s --period 20s --capacity 10bit/s --buffer 1s --server "+addr)
	}
	clitest.Fails(t, cli.ExitFailure, "", "store check "+dir, "in use by another server")
	stop()
	clitest.Contains(t, clitest.Succeed(t, "", "store check "+dir).Stdout, "Nothing needs repair")

	files, err := filepath.Glob(filepath.Join(dir, "jetstream/*/streams/*SEGMENTS*/msgs/1.blk"))
	clitest.Must(t, err)
	for _, path := range files {
		data, err := os.ReadFile(path)
		clitest.Must(t, err)
		if at := bytes.Index(data, binary.LittleEndian.AppendUint64(nil, math.Float64bits(5.4321))); at >= 0 {
			data[at] ^= 1
			clitest.Must(t, os.WriteFile(path, data, 0o600))
		}
	}
	shows(clitest.Run(t, "", "store check "+dir), cli.ExitFailure)
	shows(clitest.Run(t, "", "store repair "+dir), cli.ExitSuccess)
	clitest.Contains(t, clitest.Succeed(t, "", "store check "+dir).Stdout, "Nothing needs repair")

	// A backup that is not whole leaves the last one alone, and can itself be restored.
	addr, _ = clitest.StartServer(t, "--data", dir)
	backup := clitest.Saved(t, t.TempDir(), "links.backup", "the last one")
	shows(clitest.Run(t, "", "backup "+backup+" --server "+addr), cli.ExitFailure)
	if last, err := os.ReadFile(backup); string(last) != "the last one" {
		t.Errorf("got %q, %v", last, err)
	}
	clitest.WithLinks(t)
	clitest.Succeed(t, "", "restore "+backup+".incomplete")
	got := clitest.Succeed(t, "", "link get uplink").Stdout
	clitest.Contains(t, got, "3 lost slots")
	clitest.Contains(t, got, "Lost to damage in the store: slots 3 to 5.")
}

func TestAFolderWithNoStoreIsLeftAlone(t *testing.T) {
	dir := t.TempDir()
	for _, command := range []string{"store check ", "store repair "} {
		clitest.Fails(t, cli.ExitFailure, "", command+dir, "has no store")
		clitest.Fails(t, cli.ExitFailure, "", command+filepath.Join(dir, "absent"), "absent")
		clitest.Fails(t, cli.ExitUsage, "", command, "takes one DIR")
	}
	if entries, err := os.ReadDir(dir); len(entries) > 0 || err != nil {
		t.Errorf("got %v, %v", entries, err)
	}
}
