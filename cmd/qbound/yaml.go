package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

const maxYAMLBytes = 4 << 20

// A yamlField is a key and its value, which remembers where it was written.
type yamlField struct {
	path  string
	line  int
	key   string
	value *yaml.Node
}

// readYAML returns the one document of a file; - is stdin.
func readYAML(path string, stdin io.Reader) (yamlField, error) {
	top := yamlField{path: path, line: 1}
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return top, err
		}
		defer file.Close() //nolint:errcheck // It was only read.
		stdin = file
	}
	text, err := io.ReadAll(io.LimitReader(stdin, maxYAMLBytes+1))
	if err != nil {
		return top, err
	}
	if len(text) > maxYAMLBytes {
		return top, usagef("%s is over 4 MiB; split it into smaller files", path)
	}
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var document yaml.Node
		switch err := decoder.Decode(&document); {
		case errors.Is(err, io.EOF) && top.value == nil:
			return top, usagef("%s is empty; fill it in as --help shows", path)
		case errors.Is(err, io.EOF):
			return top, nil
		case err != nil:
			return top, usagef("%s is not YAML: %s; write \"key: value\" lines in UTF-8, indented with spaces", path, strings.TrimPrefix(err.Error(), "yaml: "))
		case isEmpty(document.Content[0]):
		case top.value != nil:
			return top, usagef("%s line %d: a second document begins; remove the ---", path, document.Line)
		default:
			top.value = document.Content[0]
		}
	}
}

func (f yamlField) origin() string {
	return strings.TrimSuffix(fmt.Sprintf("%s line %d: %s", f.path, f.line, f.key), ": ")
}

func (f yamlField) errorf(format string, args ...any) error {
	return usagef("%s: %s", f.origin(), fmt.Sprintf(format, args...))
}

// text returns a single value as it is written.
func (f yamlField) text() (string, error) {
	if f.value.Kind != yaml.ScalarNode || isEmpty(f.value) || f.value.Value == "" {
		return "", f.errorf("this needs one value; write it after the colon, or remove the key")
	}
	return f.value.Value, nil
}

// items returns a list's values. Anything else is a list of one.
func (f yamlField) items() []yamlField {
	if f.value.Kind != yaml.SequenceNode {
		return []yamlField{f}
	}
	var items []yamlField
	for _, item := range f.value.Content {
		items = append(items, yamlField{f.path, item.Line, f.key, cmp.Or(item.Alias, item)})
	}
	return items
}

// fields returns a mapping's fields in order, then those that it takes from
// another with "<<: *anchor".
func (f yamlField) fields() ([]yamlField, error) {
	var all []yamlField
	taken := make(map[string]bool)
	for depth := 0; f.value != nil; depth++ {
		if f.value.Kind != yaml.MappingNode {
			return nil, f.errorf("this needs \"key: value\" lines, indented under it, with a space after each colon")
		}
		if depth > 8 {
			return nil, f.errorf("merges go round, or over 8 deep; write the keys out")
		}
		var merged yamlField
		lines := make(map[string]int)
		for pair := range slices.Chunk(f.value.Content, 2) {
			field := yamlField{f.path, pair[0].Line, pair[0].Value, cmp.Or(pair[1].Alias, pair[1])}
			switch first, repeated := lines[field.key]; {
			case pair[0].Kind != yaml.ScalarNode || field.key == "":
				return nil, field.errorf("a key must be plain text, and not empty")
			case repeated:
				return nil, field.errorf("the key is also on line %d; keep one", first)
			case pair[0].ShortTag() == "!!merge":
				merged = field
			case !taken[field.key]:
				all, taken[field.key] = append(all, field), true
			}
			lines[field.key] = field.line
		}
		f = merged
	}
	return all, nil
}

// A yamlRecord is a mapping whose keys come from a fixed list.
type yamlRecord map[string]yamlField

// record refuses any key that is not known. What names the thing described.
func (f yamlField) record(what string, known ...string) (yamlRecord, error) {
	fields, err := f.fields()
	if err != nil {
		return nil, err
	}
	r := make(yamlRecord)
	for _, field := range fields {
		if slices.Contains(known, field.key) {
			r[field.key] = field
			continue
		}
		// With no space after its colon, a key runs on into what may be a secret.
		if end := strings.IndexAny(field.key, ":= "); end >= 0 {
			field.key = field.key[:end]
			return nil, field.errorf("write a key as one word, then a colon and a space")
		}
		if slices.Contains(known, field.key+"-env") {
			return nil, field.errorf("a secret may not be in this file; write %[1]s-file: PATH or %[1]s-env: VARIABLE", field.key)
		}
		return nil, field.errorf("%s has no such key; write one of %s", what, strings.Join(known, ", "))
	}
	return r, nil
}

// texts sets each string whose key is there, and reports the earliest fault.
func (r yamlRecord) texts(into map[string]*string) (err error) {
	line := 0
	for key, target := range into {
		if field, ok := r[key]; ok {
			var fault error
			if *target, fault = field.text(); fault != nil && (err == nil || field.line < line) {
				err, line = fault, field.line
			}
		}
	}
	return err
}

// parseField returns the zero value if the key is not there.
func parseField[T any](r yamlRecord, key string, parse func(string) (T, error)) (v T, err error) {
	field, ok := r[key]
	if !ok {
		return v, nil
	}
	return parseValue(field, parse)
}

func parseValue[T any](field yamlField, parse func(string) (T, error)) (v T, err error) {
	text, err := field.text()
	if err != nil {
		return v, err
	}
	if v, err = parse(text); err != nil {
		return v, field.errorf("%v", err)
	}
	return v, nil
}
