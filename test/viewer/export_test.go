//go:build servers

package viewer_test

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"

	"github.com/auditpipe/auditpipe/internal/testenv"
)

// A headless browser has no save dialog. This one gives a real file, in the origin's own file system.
const pickPrivateFile = `window.showSaveFilePicker = async ({suggestedName}) => (await navigator.storage.getDirectory()).getFileHandle(suggestedName, {create: true})`

const privateFiles = `await Promise.all((await Array.fromAsync((await navigator.storage.getDirectory()).values())).map(async (f) => (await f.getFile()).text()))`

// export is what the API itself gives.
func (s *site) export(query string) string {
	request := httptest.NewRequest(http.MethodGet, "/api/v1/audit-events/export?storeId="+shop.String()+"&"+query, nil)
	request.Header.Set("Authorization", "Bearer "+s.auditor)
	return string(s.answer(request))
}

// cutShort is a proxy that loses the end of an export, and ends its answer as if all were well.
func (s *site) cutShort(w http.ResponseWriter, r *http.Request) {
	const gzipTrailer = 8
	whole := s.answer(r)
	_, _ = w.Write(whole[:len(whole)-gzipTrailer])
}

func TestViewerStreamsAnExportToAFileOnlyIfItIsWhole(t *testing.T) {
	s := newSite(t)
	s.insert(hourly(200)...)
	p := s.open("from=2026-03-02", http.StatusBadGateway)
	p.run(pickPrivateFile)
	p.click("button", "Export")
	attempt := func(fault http.HandlerFunc) {
		s.intercept("audit-events/export", fault)
		p.click("dialog button", "Export")
	}
	attempt(badGateway)
	p.see(".export-status", "failed", "502", "Nothing was saved")
	attempt(s.cutShort)
	p.see(".export-status", "failed", "broke off", "Nothing was saved")
	p.expect("("+privateFiles+").length", 0)

	attempt(func(w http.ResponseWriter, r *http.Request) {
		s.cutShort(w, r)
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
	})
	p.see(".export-status", "Exporting", "kB") // so it is passed on before it has ended
	p.click("button", "Cancel")
	p.see(".export-status", "cancelled", "Nothing was saved")
	p.expect("("+privateFiles+").length", 0)

	attempt(s.api.ServeHTTP)
	p.see(".export-status", "Export complete")
	p.expect(privateFiles, s.export("from=2026-03-02"))
}

func TestViewerDownloadsEachFormatWhereThereIsNoFilePicker(t *testing.T) {
	s := newSite(t)
	s.insert(hourly(3)...)
	s.sign()
	p := s.open("action=E1")
	p.run("window.showSaveFilePicker = undefined")
	downloads := t.TempDir()
	must(chromedp.CallBrowser(p.ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{
		Behavior: browser.SetDownloadBehaviorBehaviorAllow, DownloadPath: downloads,
	}))
	download := func(suffix string) (content []byte) {
		p.click("dialog button", "Export")
		p.see(".export-status", "Export complete", suffix)
		testenv.Eventually(t, "the download of "+suffix, func() bool {
			content, _ = os.ReadFile(filepath.Join(downloads, "audit-events-"+shop.String()+suffix))
			return len(content) > 0
		})
		return content
	}

	p.click("button", "Export")
	mend := s.intercept("audit-events/export", s.cutShort)
	p.click("dialog button", "Export")
	p.see(".export-status", "failed")
	mend()

	p.click("label", "CSV")
	if got, want := string(download(".csv")), s.export("action=E1&format=csv"); got != want {
		t.Errorf("the CSV is %q, want %q", got, want)
	}
	p.click("label", "with proof")
	p.see("dialog", "other filters do not apply")
	p.click("label", "gzip")
	unpacked := must(io.ReadAll(must(gzip.NewReader(bytes.NewReader(download("-proof.ndjson.gz"))))))
	if want := s.export("proof=true"); string(unpacked) != want {
		t.Errorf("the proof is %q, want %q", unpacked, want)
	}
	if files := must(filepath.Glob(filepath.Join(downloads, "*.ndjson"))); len(files) > 0 {
		t.Errorf("the failed export left %v", files)
	}
}
