package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"
)

// addConfigFlag gives every command --config.
func addConfigFlag(root *cobra.Command) {
	root.PersistentFlags().String("config", "", "read flags from this YAML `FILE`; QBOUND_FLAG_NAME variables override it")
}

// A preset is a flag's value from somewhere other than the command line.
type preset struct {
	origin string   // a variable's name, or a file, line and key
	values []string // several, for a YAML list
}

// configure sets each flag that the command line left out: from the environment,
// or else from the YAML file. Such a flag then counts as given.
func configure(cmd *cobra.Command) error {
	flags := cmd.Flags()
	presets := map[string]preset{}
	path, _ := flags.GetString("config") // a command that parses no flags has none
	if path = cmp.Or(path, os.Getenv(variable("config"))); path != "" {
		var err error
		if presets, err = readConfig(path, cmd); err != nil {
			return usageError(err.Error())
		}
	}
	flags.VisitAll(func(f *pflag.Flag) {
		if text := os.Getenv(variable(f.Name)); text != "" {
			presets[f.Name] = preset{variable(f.Name), []string{text}}
		}
	})
	maps.DeleteFunc(presets, func(name string, _ preset) bool { return !takes(cmd, name) || flags.Changed(name) })
	for _, name := range slices.Sorted(maps.Keys(presets)) {
		if err := presets[name].apply(flags, name); err != nil {
			return usagef("%s: %v", presets[name].origin, err)
		}
	}

	// Some values are judged only once the command runs, or by the server.
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error { return blamePreset(run(cmd, args), presets) }
	}
	return nil
}

// variable returns the name of a flag's environment variable.
func variable(flag string) string {
	return "QBOUND_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// takes reports whether cmd has a flag of this name that a preset may set.
func takes(cmd *cobra.Command, name string) bool {
	return name != "config" && name != "help" && cmd.Flag(name) != nil
}

func (p preset) apply(flags *pflag.FlagSet, name string) error {
	value, texts := flags.Lookup(name).Value, p.values
	if _, repeats := value.(pflag.SliceValue); !repeats {
		texts = []string{strings.Join(texts, ",")}
	}
	for _, text := range texts {
		if _, err := strconv.ParseBool(text); err != nil && value.Type() == "bool" {
			return fmt.Errorf("%q is not true or false", text)
		}
		if err := flags.Set(name, text); err != nil {
			return cmp.Or(errors.Unwrap(err), err)
		}
	}
	return nil
}

// blamePreset makes an error about a flag name the place where its value came
// from. It returns any other error as it is.
func blamePreset(err error, presets map[string]preset) error {
	if usage, ok := errors.AsType[usageError](err); ok {
		for name, p := range presets {
			if fault, ok := strings.CutPrefix(string(usage), "--"+name+": "); ok {
				return usagef("%s: %s", p.origin, fault)
			}
		}
	}
	return err
}

// readConfig returns a YAML file's presets for cmd. It checks the keys of every
// section, so that a misspelling does not wait for the day that it matters.
func readConfig(path string, cmd *cobra.Command) (map[string]preset, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("%w; name a YAML file with --config or %s", err, variable("config"))
	}
	defer f.Close() //nolint:errcheck // It was only read.
	presets := map[string]preset{}
	for decoder := yaml.NewDecoder(f); ; {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return presets, nil
		} else if err != nil {
			return nil, fmt.Errorf("%s is not YAML: %s; write \"key: value\" lines in UTF-8, indented with spaces", path, strings.TrimPrefix(err.Error(), "yaml: "))
		}
		top := document.Content[0]
		if isEmpty(top) {
			continue
		}
		if len(presets) > 0 {
			return nil, fmt.Errorf("%s line %d: a second document begins; remove the ---", path, document.Line)
		}
		if presets, err = readSection(path, top, cmd.Root(), cmd); err != nil {
			return nil, err
		}
	}
}

// readSection returns the presets in owner's section, overridden by those of
// the sections within it that lead to cmd.
func readSection(path string, section *yaml.Node, owner, cmd *cobra.Command) (map[string]preset, error) {
	if section.Kind != yaml.MappingNode {
		return nil, fmt.Errorf("%s line %d: this is not a flag's name and value; write lines such as \"output: json\"", path, section.Line)
	}
	presets, lines := map[string]preset{}, map[string]int{}
	var inner map[string]preset
	for pair := range slices.Chunk(section.Content, 2) {
		key, value := pair[0].Value, cmp.Or(pair[1].Alias, pair[1])
		origin := fmt.Sprintf("%s line %d: %s", path, pair[0].Line, key)
		if first, ok := lines[key]; ok {
			return nil, fmt.Errorf("%s: the key is also on line %d; keep one", origin, first)
		}
		lines[key] = pair[0].Line

		// A key such as link names both a command and a flag. Its value tells which.
		switch sub := subcommand(owner, key); {
		case sub != nil && isEmpty(value):
		case sub != nil && (value.Kind == yaml.MappingNode || !anyTakes(owner, key)):
			found, err := readSection(path, value, sub, cmd)
			if err != nil {
				return nil, err
			}
			if strings.HasPrefix(cmd.CommandPath()+" ", sub.CommandPath()+" ") {
				inner = found
			}
		case anyTakes(owner, key):
			values, err := scalars(value)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", origin, err)
			}
			presets[key] = preset{origin, values}
		default:
			return nil, fmt.Errorf("%s: %s has no such flag or command to configure; write a flag's name as --help does, without the --", origin, owner.CommandPath())
		}
	}
	maps.Copy(presets, inner)
	return presets, nil
}

func subcommand(cmd *cobra.Command, name string) *cobra.Command {
	for _, sub := range cmd.Commands() {
		if sub.Name() == name {
			return sub
		}
	}
	return nil
}

// anyTakes reports whether cmd, or any command under it, takes the flag.
func anyTakes(cmd *cobra.Command, name string) bool {
	return takes(cmd, name) || slices.ContainsFunc(cmd.Commands(), func(sub *cobra.Command) bool { return anyTakes(sub, name) })
}

func isEmpty(n *yaml.Node) bool { return n.ShortTag() == "!!null" }

// scalars returns a value, or a list's values, as they are written: the flag
// decides what 1e3 or 010 means, and not YAML.
func scalars(value *yaml.Node) ([]string, error) {
	items := []*yaml.Node{value}
	if value.Kind == yaml.SequenceNode && len(value.Content) > 0 {
		items = value.Content
	}
	var texts []string
	for _, item := range items {
		if item = cmp.Or(item.Alias, item); item.Kind != yaml.ScalarNode || isEmpty(item) {
			return nil, errors.New("this needs a value, or a list of values; write it as on the command line, or remove the key")
		}
		texts = append(texts, item.Value)
	}
	return texts, nil
}
