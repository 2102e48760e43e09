// Package ui serves the viewer, whose files are embedded without a build step.
//
// The files hold no data, so anyone may fetch them: the viewer reads through the API like any other
// client. The Content Security Policy prevents any text from becoming markup or code.
package ui

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"embed"
	"fmt"
	"net/http"
	"path"
	"strings"
	"time"
)

//go:embed static
var static embed.FS

const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors %s; require-trusted-types-for 'script'; trusted-types 'none'"

// PermitParameter holds a link's frame permit in the viewer's address. With this parameter the
// viewer uses that link's token and no other credential, so a permit cannot frame a staff session.
const PermitParameter = "link"

// contentTypes replaces the operating system's MIME table, which may be wrong. Browsers refuse to
// run a module that has the wrong type.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

// Mount serves the viewer at /ui/, and leads there from / and /ui. frameOrigins returns the origins
// that a frame permit lets embed the viewer.
func Mount(mux *http.ServeMux, frameOrigins func(permit string) []string) {
	mux.HandleFunc("GET /{$}", redirect)
	mux.HandleFunc("GET /ui", redirect)
	mux.HandleFunc("GET /ui/{$}", func(w http.ResponseWriter, r *http.Request) {
		serve(w, r, "index.html", frameOrigins(r.URL.Query().Get(PermitParameter)))
	})
	mux.HandleFunc("GET /ui/{file}", func(w http.ResponseWriter, r *http.Request) { serve(w, r, r.PathValue("file"), nil) })
}

// redirect sends the browser to the viewer. The address is relative, so that it works under a
// proxy's path prefix.
func redirect(w http.ResponseWriter, r *http.Request) {
	location := "ui/"
	if r.URL.RawQuery != "" {
		location += "?" + r.URL.RawQuery
	}
	w.Header().Set("Location", location)
	w.WriteHeader(http.StatusFound)
}

func serve(w http.ResponseWriter, r *http.Request, name string, ancestors []string) {
	content, err := static.ReadFile("static/" + name)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	header := w.Header()
	header.Set("Content-Type", contentTypes[path.Ext(name)])
	header.Set("Content-Security-Policy", fmt.Sprintf(policy, cmp.Or(strings.Join(ancestors, " "), "'none'")))
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
	header.Set("Referrer-Policy", "no-referrer")
	header.Set("X-Content-Type-Options", "nosniff")
	// Browsers revalidate each time, so that no old module stays in use after an upgrade.
	header.Set("Cache-Control", "no-cache")
	header.Set("ETag", fmt.Sprintf(`"%x"`, sha256.Sum256(content)))
	http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(content))
}
