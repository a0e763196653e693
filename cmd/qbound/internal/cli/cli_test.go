package cli_test

import (
	"errors"
	"go/parser"
	"go/token"
	"path/filepath"
	"strings"
	"testing"

	"github.com/qbound/qbound/cmd/qbound/internal/cli"
	"github.com/qbound/qbound/cmd/qbound/internal/cli/clitest"
)

func TestWrongUsage(t *testing.T) {
	for _, test := range []struct{ line, want string }{
		{"analyse", "Did you mean this? analyze"},
		{"--config x anlyze", "Did you mean this? analyze"},
		{"analyze", "one FILE"},
		{"analyze - --slot 1s --buffer 1bit", "missing --capacity;"},
		{clitest.OnLink + "--colour", "unknown flag: --colour"},
		{clitest.OnLink + "--values octets", "--values: "},
		{clitest.OnLink + "--slot 0s", "--slot: "},
		{clitest.OnLink + "--slot 40", "--slot: "},
		{clitest.OnLink + "--capacity 1000", `--capacity: "1000" could be bits or bytes`},
		{clitest.OnLink + "--buffer 1000", `--buffer: "1000" could be bits or bytes`},
		{clitest.OnLink + "--unit 1", `--unit: "1" could be bits or bytes`},
		{clitest.OnLink + "--method fast", "--method: "},
		{clitest.OnLink + "--models psychic", "--models: "},
		{clitest.OnLink + "--bins -1", "--bins: "},
		{clitest.OnLink + "--output xml", "--output: "},
		{clitest.OnLink + "--output csv --distributions", "--output: "},
		{clitest.OnLink + "--server http://127.0.0.1:7433", "--server: "},
		{clitest.OnLink + "--max-loss 0", "such as 1e-9"},
		{clitest.OnLink + "--max-loss 5", "--max-loss: "},
		{clitest.OnLink + "--max-delay 0", "--max-delay: "},
		{clitest.OnLink + "--max-traffic-delay 0", "--max-traffic-delay: "},
		{clitest.OnLink + "--max-delay 1s --delay-quantile 99", "--delay-quantile: "},
		{clitest.OnLink + "--delay-quantile 0.9", "add --max-delay"},
		{clitest.OnLink + "--headroom", "--headroom: "},
		{clitest.OnLink + "--envelope --output csv", "--output: "},
		{"size", "one FILE"},
		{clitest.OnTrace + "--buffer 1bit", "missing --max-loss;"},
		{clitest.OnTrace + "--capacity 1bit/s --max-delay 1s", "missing --max-loss;"},
		{clitest.OnTrace + "--max-loss 1%", "missing --buffer or --capacity;"},
		{clitest.OnTrace + "--max-loss 1% --buffer 1bit --capacity 1bit/s", "nothing to find"},
		{clitest.OnTrace + "--max-loss 1% --buffer 1000", "could be bits or bytes"},
		{"solve", "missing --arrivals, --service, --buffer;"},
		{clitest.OnWalk + "extra", "only flags"},
		{clitest.OnWalk + "--arrivals 1:0.5,2", "--arrivals: "},
		{clitest.OnWalk + "--buffer 3Mbit", "--buffer: "},
		{clitest.OnWalk + "--every 2", "--every: "},
		{clitest.OnWalk + "--slots 2 --flows", "--flows: "},
		{"serve --listen 7433", "--listen: "},
		{"send", "one FILE"},
		{"send - --slot 1s", "missing --link;"},
		{"send - --link= --values bits", "--link: "},
		{"send - --link a --values bits --capacity 1000", "--capacity: "},
		{"send - --link a --values bits --label site", "--label: "},
		{"send - --link a --values bits --label k=1 --label k=2", "two values"},
		{"watch --link a --label k=v", "drop one"},
		{"watch --from soon", "--from: "},
		{"watch --count 0", "--count: "},
		{"watch --tls-cert cert.pem", "--tls-key"},
		{"watch --token secret", "unknown flag: --token"},
		{"link remove a", "write create, get"},
		{"link get", "one NAME"},
		{"link delete two words", "quote a name"},
		{"link create a --slot 1s", "missing --capacity, --buffer;"},
		{"link create a --start-time noon", "--start-time: "},

		// Only the server can refuse these.
		{clitest.OnLink + "--period 1500ms", "--period: "},
		{clitest.OnLink + "--run-length 1500ms", "--run-length: "},
		{clitest.OnTrace + "--max-loss 1% --buffer 1bit --curve 1", "--curve: "},
		{clitest.OnTrace + "--max-loss 1% --buffer 1bit --period 1500ms", "--period: "},
		{clitest.OnLink + "--unit 1e-9bit", "--unit: "},
		{clitest.OnLink + "--max-cells 4000000000", "--max-cells: "},
		{clitest.OnLink + "--quantiles 0.5,99", "--quantiles: "},
		{clitest.OnWalk + "--arrivals 1:0.5,2:0.4", "--arrivals: "},
		{clitest.OnWalk + "--arrivals NaN,1", "--arrivals: "},
		{clitest.OnWalk + "--arrivals -1,1", "--arrivals: "},
		{clitest.OnWalk + "--arrivals inf,1", "--arrivals: "},
		{clitest.OnWalk + "--service -1", "--service: "},
		{clitest.OnWalk + "--buffer NaN", "--buffer: "},
		{clitest.OnWalk + "--unit 1e-9", "--unit: "},
		{clitest.OnWalk + "--slots 0", "--slots: "},
		{clitest.OnWalk + "--slots 1 --start 5", "--start: "},
	} {
		t.Run(test.line, func(t *testing.T) {
			r := clitest.Run(t, "1\n3\n", test.line)
			if r.Code != cli.ExitUsage || r.Stdout != "" {
				t.Errorf("got exit %d and output %q, want exit 2 and none", r.Code, r.Stdout)
			}
			clitest.Contains(t, r.Stderr, test.want, "--help")
		})
	}
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, errors.New("the disk is full") }

func TestWriteErrorsFail(t *testing.T) {
	for _, line := range []string{clitest.OnLink, clitest.OnTrace + "--buffer 1bit --max-loss 1% ", clitest.OnWalk, clitest.OnWalk + "--slots 2 "} {
		for _, format := range []string{"table", "json", "csv"} {
			var stderr strings.Builder
			args := strings.Fields(line + "--output " + format)
			if code := clitest.Main(t.Context(), args, strings.NewReader("1\n"), fullDisk{}, &stderr); code != cli.ExitFailure {
				t.Errorf("%v: got exit %d, want 1", args, code)
			}
			clitest.Contains(t, stderr.String(), "the disk is full")
		}
	}
}

// TestManual runs each command that the manual shows after a prompt, and checks
// that it prints what the manual shows under it.
func TestManual(t *testing.T) {
	clitest.FollowPage(t, "docs/commands.md")
	clitest.FollowPage(t, "docs/answers.md")
	clitest.FollowPage(t, "docs/networks.md")
	clitest.WithLinks(t)
	clitest.FollowPage(t, "docs/links.md")
}

func TestWrongUsageOfVariants(t *testing.T) {
	clitest.AtRoot(t)
	for line, want := range map[string]string{
		clitest.OnWalk + "--aqm codel":                            "--aqm: ",
		clitest.OnWalk + "--red-curve 0.5":                        "--red-curve: ",
		clitest.OnWalk + "--red-curve 0:0.5,1:1":                  "--red-curve: ",
		clitest.OnWalk + "--red-curve 0:1 --aqm none":             "--red-curve: ",
		clitest.OnWalk + "--aqm red --buffer inf":                 "--aqm: ",
		clitest.OnWalk + "--service 1:0.5,2:0.4":                  "--service: ",
		clitest.OnWalk + "--levels nan":                           "--levels: ",
		clitest.OnWalk + "--transmission -1":                      "--transmission: ",
		clitest.OnWalk + "--slots 2 --levels 1":                   "--levels: ",
		clitest.OnLink + "--response-time --models correlated":    "--response-time: ",
		clitest.OnLink + "--service-column 2":                     "--capacity: ",
		clitest.OnLink + "--service-values bits":                  "--service-values: ",
		clitest.OnVariable + "--service -":                        "standard input already",
		clitest.OnVariable + "--service-column 2 --buffer 5ms":    "--buffer: ",
		clitest.OnVariable + "--service docs/examples/uplink.txt": "pass --service-values",
	} {
		if r := clitest.Run(t, "1\n3\n", line); r.Code != cli.ExitUsage || !strings.Contains(r.Stderr, want) {
			t.Errorf("%s: got exit %d and %q, want exit 2 and %q", line, r.Code, r.Stderr, want)
		}
	}
}

func TestNoCommandImportsAnother(t *testing.T) {
	files, err := filepath.Glob("*/*.go")
	clitest.Must(t, err)
	if len(files) == 0 {
		t.Fatal("there are no commands")
	}
	for _, path := range files {
		if strings.HasSuffix(path, "_test.go") || filepath.Dir(path) == "clitest" {
			continue
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.ImportsOnly)
		clitest.Must(t, err)
		for _, spec := range file.Imports {
			if strings.Contains(spec.Path.Value, "/internal/cli") {
				t.Errorf("%s imports %s", path, spec.Path.Value)
			}
		}
	}
}
