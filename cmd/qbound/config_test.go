package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"golang.org/x/text/encoding/unicode"
)

// fileHolding writes text to a new file, and returns its path.
func fileHolding(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestFlagsOverrideEnvironmentOverridesFile(t *testing.T) {
	const rest = "arrivals: [0:0.5, 2:0.5]\nservice: 1\nlisten: 127.0.0.1:1\nanalyze:\n  buffer: 20ms\nserve:\n"
	withBuffer := func(n string) string { return succeed(t, "", onWalk+"--buffer "+n).stdout }
	top, section, environment, flag := withBuffer("2"), withBuffer("3"), withBuffer("5"), withBuffer("6")
	check := func(line, want string) {
		t.Helper()
		if got := succeed(t, "", line).stdout; got != want {
			t.Errorf("qbound %s printed:\n%s\nwant:\n%s", line, got, want)
		}
	}
	t.Setenv("QBOUND_BUFFER", "")
	t.Setenv("QBOUND_CONFIG", fileHolding(t, rest+"buffer: 2"))
	check("solve", top)
	check("solve --config "+fileHolding(t, rest+"solve: {buffer: 3}\nbuffer: 2"), section)
	t.Setenv("QBOUND_BUFFER", "5")
	check("solve", environment)
	check("solve --buffer 6", flag)
}

func TestConfigInAnyEncoding(t *testing.T) {
	const text = "---\r\n# café\r\nsolve:\r\n  output: json\r\n"
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	for _, file := range []string{text, "\ufeff" + text, utf16} {
		contains(t, succeed(t, "", onWalk+"--config "+fileHolding(t, file)).stdout, `"full_probability":`)
	}
	succeed(t, "", onWalk+"--config "+fileHolding(t, "# nothing yet\n"))
}

func TestConfigErrorsNameTheirPlace(t *testing.T) {
	const line = "analyze - --values bits --slot 1s --buffer 4bit "
	refuses := func(line, want string) {
		t.Helper()
		r := qbound(t, "1\n3\n", line)
		if r.code != exitUsage {
			t.Errorf("%s: got exit %d, want 2", want, r.code)
		}
		contains(t, r.stderr, want)
	}
	for text, want := range map[string]string{
		"bins: 4\ncolour: red":             " line 2: colour: qbound has no such flag",
		"serve:\n  capacity: 1Gbps":        " line 2: capacity: qbound serve has no such flag",
		"config: other.yaml":               " line 1: config: ",
		"analyze:\n  bins: many":           ` line 2: bins: "many" is not a whole number`,
		"flows: yes":                       ` line 1: flows: "yes" is not true or false`,
		"\ncapacity: 1000":                 ` line 2: capacity: "1000" could be bits or bytes`,
		"capacity: 2bit/s\nperiod: 1500ms": " line 2: period: ", // only the server can refuse it
		"bins:":                            " line 1: bins: this needs a value",
		"bins: {a: 1}":                     " line 1: bins: this needs a value",
		"bins: &a [*a]":                    " line 1: bins: this needs a value",
		"bins: 4\nbins: 5":                 " line 2: bins: the key is also on line 1",
		"bins: 4\n---\nbins: 5":            " line 2: a second document",
		"bins=4":                           " line 1: this is not a flag's name and value",
		"\nserve: 4":                       " line 2: this is not a flag's name and value",
		"analyze:\n\tbins: 4":              " is not YAML: line 2",
		`"\e[2J": 1`:                       ` line 1: \x1b[2J: `,
	} {
		path := fileHolding(t, text)
		refuses(line+"--config "+path, path+want)
	}
	refuses(line+"--config absent.yaml", "absent.yaml")
	t.Setenv("QBOUND_MAX_CELLS", "-1")
	refuses(line, `QBOUND_MAX_CELLS: "-1" is not`)
}

func TestConfigOfNestedCommands(t *testing.T) {
	const text = "link: top\nname: a\nnest:\n  name: b\n  tag: [x, 'y,z']\n  inner: {name: c}\n  other: {name: d}\n"
	var got string
	root, nest := &cobra.Command{Use: "qbound"}, &cobra.Command{Use: "nest"}
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error { return configure(cmd) }
	addConfigFlag(root)
	root.AddCommand(nest, &cobra.Command{Use: "link"})
	for _, use := range []string{"inner", "other", "third"} {
		cmd := &cobra.Command{Use: use}
		link, name, tags := cmd.Flags().String("link", "", ""), cmd.Flags().String("name", "", ""), cmd.Flags().StringArray("tag", nil, "")
		cmd.Run = func(*cobra.Command, []string) { got = fmt.Sprint(*link, " ", *name, " ", *tags) }
		nest.AddCommand(cmd)
	}
	for line, want := range map[string]string{"nest inner": "top c [x y,z]", "nest third --tag w": "top b [w]"} {
		root.SetArgs(strings.Fields(line + " --config " + fileHolding(t, text)))
		if err := root.Execute(); err != nil || got != want {
			t.Errorf("%s: got %q, %v; want %q", line, got, err, want)
		}
	}
}
