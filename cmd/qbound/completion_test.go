package main

import (
	"runtime"
	"slices"
	"strings"
	"testing"
)

// offered returns what a shell is offered after a command line.
func offered(t *testing.T, line string) []string {
	t.Helper()
	var words []string
	for row := range strings.Lines(succeed(t, "", "__completeNoDesc "+line, "").stdout) {
		if !strings.HasPrefix(row, ":") {
			words = append(words, strings.TrimSpace(row))
		}
	}
	return words
}

// commandsUnder returns path and every command below it, as its help lists them.
func commandsUnder(t *testing.T, path string) []string {
	t.Helper()
	all := []string{path}
	_, list, _ := strings.Cut(succeed(t, "", path+" --help").stdout, "Available Commands:\n")
	list, _, _ = strings.Cut(list, "\n\n")
	for row := range strings.Lines(list) {
		all = append(all, commandsUnder(t, strings.TrimSpace(path+" "+strings.Fields(row)[0]))...)
	}
	return all
}

func TestHelpHasExamples(t *testing.T) {
	commands := commandsUnder(t, "")
	if !slices.Contains(commands, "link create") {
		t.Fatalf("the walk found only %q", commands)
	}
	for _, command := range commands {
		_, examples, _ := strings.Cut(succeed(t, "", command+" --help").stdout, "Examples:\n")
		examples, _, _ = strings.Cut(examples, "Flags:\n")
		if !strings.Contains(examples, "qbound "+command) {
			t.Errorf("qbound %s --help has no example", command)
		}
	}
}

func TestCompletionOffersValuesThatWork(t *testing.T) {
	commands := map[string]string{"--scheme": "tandem", "reduce --method": "", "watch --from": ""}
	for key, want := range choices {
		command, ok := commands[key]
		if !ok {
			command = "analyze"
		}
		line := command + " " + key
		if got := offered(t, line); !slices.Equal(got, want) {
			t.Errorf("%s: got %q, want %q", line, got, want)
		}
		for _, value := range want {
			contains(t, succeed(t, "", line+" "+value+" --help").stdout, strings.Split(value, ",")[0])
		}
	}
	if got := offered(t, "link list --output"); !slices.Contains(got, "json") {
		t.Errorf("link list --output: got %q", got)
	}
}

func TestCompletionScripts(t *testing.T) {
	for _, name := range offered(t, "completion") {
		contains(t, succeed(t, "", "completion "+name).stdout, name+" completion", "__complete")
	}
	if r := qbound(t, "", "completion csh"); r.code != exitUsage {
		t.Errorf("got exit %d for an unknown shell, want 2", r.code)
	}
}

func TestVersion(t *testing.T) {
	for _, line := range []string{"version", "--version"} {
		contains(t, succeed(t, "", line).stdout, "qbound ", runtime.Version(), runtime.GOOS+"/"+runtime.GOARCH)
	}
}
