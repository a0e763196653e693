package render

import (
	"bytes"
	"encoding/csv"
	"slices"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/qbound/qbound/client"
)

// networkSheet prints each node, and then each path. A figure that both have shares a column.
func networkSheet(b *bytes.Buffer, r *client.SolveNetworkResponse) error {
	// The columns are the same whichever model there is.
	widest := new(client.FlowReport)
	for _, f := range r.GetFlows() {
		if len(f.GetQuantiles()) > 0 {
			widest = f
		}
	}
	widest = proto.CloneOf(widest)
	widest.Correlated = &client.FlowBrackets{Quantiles: widest.GetQuantiles()}
	widest.Independent = widest.GetCorrelated()

	var nodes, paths sheet
	header := nodes.header(widest.ProtoReflect(), "kind")
	paths.header((&client.PathReport{ResponseSlots: widest.GetResponseSlots()}).ProtoReflect())
	paths.columns = slices.DeleteFunc(paths.columns, func(c csvColumn) bool { return c.name == "flows" }) // they make its name
	for _, c := range paths.columns {
		if !slices.Contains(header, c.name) {
			header = append(header, c.name)
		}
	}

	records := [][]string{header}
	add := func(kind, name string, s sheet, m protoreflect.Message) {
		cells := map[string]string{"kind": kind, "name": inert(name)}
		for _, c := range s.columns {
			cells[c.name] = cell(m, c.path)
		}
		record := make([]string, len(header))
		for i, column := range header {
			record[i] = cells[column]
		}
		records = append(records, record)
	}
	for _, f := range r.GetFlows() {
		add("node", f.GetName(), nodes, f.ProtoReflect())
	}
	for _, p := range r.GetPaths() {
		add("path", pathName(p), paths, p.ProtoReflect())
	}
	return csv.NewWriter(b).WriteAll(records)
}
