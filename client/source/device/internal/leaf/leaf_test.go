package leaf

import (
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"
)

func TestParsePath(t *testing.T) {
	for text, want := range map[string]string{
		"a/b":              `elem{name:"a"} elem{name:"b"}`,
		"oc:/m:a":          `origin:"oc" elem{name:"m:a"}`,
		`/a[k=1:/2][j=\]]`: `elem{name:"a" key{key:"k" value:"1:/2"} key{key:"j" value:"]"}}`,
		"":                 "", "/a//b": "", "/a/": "", "/a[k]": "", "/a[k=1": "", "/a[k=1]b": "",
	} {
		path := new(gnmi.Path)
		if err := prototext.Unmarshal([]byte(want), path); err != nil {
			t.Fatal(err)
		}
		if got, err := ParsePath(text); (err != nil) != (want == "") || err == nil && !proto.Equal(got, path) {
			t.Errorf("%q: got %v, %v; want %s", text, got, err, want)
		}
	}
}

// Whatever the tree, a value that is sent at a leaf's own path is found there.
func FuzzFind(f *testing.F) {
	f.Add("/a/b[k=1]/c", []byte(`{"m:a": {"b": [{"k": 1, "c": "5"}]}}`), uint8(0))
	f.Fuzz(func(t *testing.T, text string, tree []byte, depth uint8) {
		path, err := ParsePath(text)
		if err != nil || len(path.GetElem()[len(path.GetElem())-1].GetKey()) > 0 {
			return
		}
		above := &gnmi.Path{Elem: path.GetElem()[:int(depth)%(len(path.GetElem())+1)]}
		n := &gnmi.Notification{Update: []*gnmi.Update{{Path: above, Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonVal{JsonVal: tree}}}}}
		Read(n).Find(path)
		n.Update = append(n.Update, &gnmi.Update{Path: path, Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_UintVal{UintVal: 7}}})
		if got, _ := Read(n).Find(path); got != "7" {
			t.Errorf("got %q, want 7", got)
		}
	})
}
