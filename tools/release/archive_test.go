package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"io"
	"io/fs"
	"strings"
	"testing"
)

func TestArchivesKeepTheBinaryRunnable(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	files := []file{{"qbound", 0o755, []byte("code")}}

	packed, err := packTar("top", files)
	check(err)
	plain, err := gzip.NewReader(bytes.NewReader(packed))
	check(err)
	members := tar.NewReader(plain)
	header, err := members.Next()
	check(err)
	content, err := io.ReadAll(members)
	check(err)
	if header.Name != "top/qbound" || header.Mode != 0o755 || string(content) != "code" {
		t.Errorf("the tar has %+v with %q", header, content)
	}

	packed, err = packZip("top", files)
	check(err)
	zipped, err := zip.NewReader(bytes.NewReader(packed), int64(len(packed)))
	check(err)
	content, err = fs.ReadFile(zipped, "top/qbound")
	check(err)
	if mode := zipped.File[0].Mode(); mode != 0o755 || string(content) != "code" {
		t.Errorf("the zip has mode %v with %q", mode, content)
	}
}

func TestBadArgumentsAreNamed(t *testing.T) {
	for _, test := range []struct{ version, target, want string }{
		{"v1", "plan9/386", "not a platform"},
		{"v1 beta", "linux/amd64", "-version"},
		{"v1", "linux/amd64", "top of the repository"},
	} {
		if err := release(test.version, t.TempDir(), []string{test.target}); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%+v: got %v", test, err)
		}
	}
}
