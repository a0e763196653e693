// Release builds an archive of qbound for each platform, and their checksums.
// Run it at the top of the repository:
//
//	go run ./tools/release [-version v1.2.3] [-out dist] [OS/ARCH ...]
//
// The same source and Go version give the same bytes.
package main

import (
	"crypto/sha256"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

var platforms = []string{"linux/amd64", "linux/arm64", "darwin/amd64", "darwin/arm64", "windows/amd64", "windows/arm64"}

func main() {
	log.SetFlags(0)
	log.SetPrefix("release: ")
	version := flag.String("version", "", "the release's `name` (default: from git describe)")
	out := flag.String("out", "dist", "the `folder` to write to")
	flag.Parse()
	if err := release(*version, *out, flag.Args()); err != nil {
		log.Fatal(err)
	}
}

// release builds for the targets, or for every platform if there are none.
func release(version, out string, targets []string) error {
	if len(targets) == 0 {
		targets = platforms
	}
	for _, target := range targets {
		if !slices.Contains(platforms, target) {
			return fmt.Errorf("%q is not a platform; choose from %s", target, strings.Join(platforms, ", "))
		}
	}
	if version == "" {
		described, err := exec.Command("git", "describe", "--tags", "--always", "--dirty").Output()
		if err != nil {
			return fmt.Errorf("git describe: %w; name the release with -version", err)
		}
		version = strings.TrimSpace(string(described))
	}
	if !regexp.MustCompile(`^[\w.+-]+$`).MatchString(version) {
		return fmt.Errorf("%q cannot be part of a file's name; give -version one such as v1.2.3", version)
	}
	manual, err := readManual()
	if err != nil {
		return fmt.Errorf("%w; run this at the top of the repository", err)
	}
	if err := os.MkdirAll(out, 0o777); err != nil {
		return err
	}

	var sums []byte
	for _, target := range targets {
		goos, goarch, _ := strings.Cut(target, "/")
		binary, err := build(version, goos, goarch)
		if err != nil {
			return fmt.Errorf("building for %s: %w", target, err)
		}
		pack, suffix := packTar, ".tar.gz"
		if goos == "windows" {
			pack, suffix = packZip, ".zip"
		}
		folder := strings.Join([]string{"qbound", version, goos, goarch}, "_")
		archive, err := pack(folder, append([]file{binary}, manual...))
		if err != nil {
			return err
		}
		path := filepath.Join(out, folder+suffix)
		if err := os.WriteFile(path, archive, 0o666); err != nil {
			return err
		}
		log.Println("wrote", path)
		sums = fmt.Appendf(sums, "%x  %s\n", sha256.Sum256(archive), folder+suffix)
	}
	return os.WriteFile(filepath.Join(out, "SHA256SUMS"), sums, 0o666)
}

func build(version, goos, goarch string) (file, error) {
	dir, err := os.MkdirTemp("", "qbound-release")
	if err != nil {
		return file{}, err
	}
	defer os.RemoveAll(dir) //nolint:errcheck // It is only scratch.
	name := "qbound"
	if goos == "windows" {
		name += ".exe"
	}
	path := filepath.Join(dir, name)
	cmd := exec.Command("go", "build", "-trimpath", "-buildvcs=false", "-ldflags=-s -w -X main.release="+version, "-o", path, "./cmd/qbound")
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+goos, "GOARCH="+goarch)
	cmd.Stderr = os.Stderr
	if err := cmd.Run(); err != nil {
		return file{}, err
	}
	content, err := os.ReadFile(path)
	return file{name, 0o755, content}, err
}

// readManual returns the files that go with every binary.
func readManual() ([]file, error) {
	var files []file
	for _, root := range []string{"README.md", "docs", "proto/qbound/v1"} {
		err := filepath.WalkDir(root, func(path string, entry os.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			content, err := os.ReadFile(path)
			files = append(files, file{filepath.ToSlash(path), 0o644, content})
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return files, nil
}
