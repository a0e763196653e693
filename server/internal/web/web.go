// Package web holds the page that shows a server's links: plain ES modules,
// embedded as they are written. The page uses only the public API, as JSON.
package web

import (
	"embed"
	"io/fs"
	"net/http"
	"path"
)

//go:embed page
var embedded embed.FS

// contentTypes stands in for the host's table, which on Windows may call a
// script plain text; a browser would then refuse to run it.
var contentTypes = map[string]string{
	".css": "text/css; charset=utf-8",
	".js":  "text/javascript; charset=utf-8",
	".svg": "image/svg+xml",
}

// Handler serves the page at /, and its files beside it.
func Handler() http.Handler {
	page, err := fs.Sub(embedded, "page")
	if err != nil {
		panic(err) // only an invalid path fails, and this one is a constant
	}
	files := http.FileServerFS(page)
	mux := http.NewServeMux()
	mux.HandleFunc("GET /", func(w http.ResponseWriter, r *http.Request) {
		if contentType, ok := contentTypes[path.Ext(r.URL.Path)]; ok {
			w.Header().Set("Content-Type", contentType)
		}
		w.Header().Set("Cache-Control", "no-cache") // an upgrade must not mix old modules with new
		files.ServeHTTP(w, r)
	})
	return mux
}
