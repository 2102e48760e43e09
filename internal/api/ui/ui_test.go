package ui

import (
	"io/fs"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
)

func get(path, etag string) *httptest.ResponseRecorder {
	mux := http.NewServeMux()
	Mount(mux, func(string) []string { return nil })
	request, response := httptest.NewRequest(http.MethodGet, path, nil), httptest.NewRecorder()
	request.Header.Set("If-None-Match", etag)
	mux.ServeHTTP(response, request)
	return response
}

func TestThePageLeadsToEveryFileAndToNothingElsewhere(t *testing.T) {
	reference := regexp.MustCompile(`(?m)(?:^import .* from '(?:\./)?|(?:src|href)=")([^'"]+)`)
	reached := map[string]bool{"": true}
	for queue := []string{""}; len(queue) > 0; queue = queue[1:] {
		response := get("/ui/"+queue[0], "")
		header := response.Header()
		if response.Code != http.StatusOK || header.Get("Content-Type") == "" || !strings.HasPrefix(header.Get("Content-Security-Policy"), "default-src 'none'") {
			t.Fatalf("%q: %d %v", queue[0], response.Code, header)
		}
		if again := get("/ui/"+queue[0], header.Get("ETag")); again.Code != http.StatusNotModified {
			t.Errorf("%q is sent again although it has not changed", queue[0])
		}
		for _, match := range reference.FindAllStringSubmatch(response.Body.String(), -1) {
			if name := match[1]; !reached[name] {
				reached[name], queue = true, append(queue, name)
			}
		}
	}
	files, _ := fs.ReadDir(static, "static")
	if len(reached) != len(files) {
		t.Errorf("the page leads to %d of %d files: %v", len(reached), len(files), reached)
	}
}

func TestOnlyTheRootLeadsToTheViewer(t *testing.T) {
	for path, want := range map[string]string{"/": "ui/", "/ui?storeId=1&action=A": "ui/?storeId=1&action=A"} {
		if got := get(path, "").Header().Get("Location"); got != want {
			t.Errorf("%s leads to %q, want %q", path, got, want)
		}
	}
	for _, path := range []string{"/other", "/ui/missing.js", "/ui/..%2Fui.go", "/ui/static/main.js"} {
		if got := get(path, "").Code; got != http.StatusNotFound {
			t.Errorf("%s: %d", path, got)
		}
	}
}
