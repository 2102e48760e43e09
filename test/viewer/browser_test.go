//go:build servers

// Package viewer_test uses the viewer in Chromium, against the real API and
// PostgreSQL. Any console error or breach of the content policy fails a test.
package viewer_test

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/auditpipe/auditpipe/internal/testenv"
)

// chromium is shared by the tests. Each has an origin, and so a storage, of its own.
var chromium struct {
	ctx  context.Context
	stop context.CancelFunc
}

func TestMain(m *testing.M) {
	testenv.Main(m, func() error {
		if chromium.stop != nil {
			chromium.stop()
		}
		return nil
	})
}

func startChromium(t *testing.T) context.Context {
	if chromium.ctx == nil {
		options := append(chromedp.DefaultExecAllocatorOptions[:],
			chromedp.ExecPath(testenv.Program(t, "chromium")), chromedp.DisableGPU, chromedp.WSURLReadTimeout(testenv.Patience),
			chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
			chromedp.Flag("host-resolver-rules", "MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
			chromedp.Flag("no-sandbox", os.Geteuid() == 0))
		var allocator context.Context
		allocator, chromium.stop = chromedp.NewExecAllocator(context.Background(), options...)
		chromium.ctx, _ = chromedp.NewContext(allocator)
	}
	if err := chromedp.Do(chromium.ctx); err != nil {
		t.Fatal(err)
	}
	return chromium.ctx
}

// tab is one tab of the browser.
type tab struct {
	t   *testing.T
	ctx context.Context
	// breaching is set while the test breaks the policy itself, and cleared when the console says so.
	breaching atomic.Bool
}

// newTab opens an empty tab. The console may report only requests that fail
// with one of the given statuses, which the test brings about.
func newTab(t *testing.T, statuses ...int) *tab {
	ctx, closeTab := chromedp.NewContext(startChromium(t))
	p := &tab{t: t, ctx: ctx}
	messages, read := chromedp.Console(ctx), make(chan struct{})
	const last = "the test is over"
	go func() {
		defer close(read)
		for message, err := range messages {
			if err != nil || message.Text == last {
				return
			}
			if strings.Contains(message.Text, "TrustedHTML") && p.breaching.Swap(false) {
				continue
			}
			foreseen := message.Source == "network" &&
				slices.ContainsFunc(statuses, func(status int) bool { return strings.Contains(message.Text, fmt.Sprint("status of ", status)) })
			if !foreseen && (message.IsException() || message.Type == chromedp.ConsoleError || message.Type == chromedp.ConsoleWarning) {
				t.Errorf("console: %s (%s:%d)", message, message.URL, message.Line)
			}
		}
	}()
	t.Cleanup(func() {
		if _, err := p.evaluate("console.log(" + quote(last) + ")"); err != nil {
			closeTab()
		}
		<-read
		closeTab()
	})
	must(chromedp.Call(ctx, emulation.SetFocusEmulationEnabled, emulation.SetFocusEmulationEnabledParams{Enabled: true}))
	p.do(chromedp.EmulateViewport(1400, 900))
	return p
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func quote(text string) string { return string(must(json.Marshal(text))) }

func (p *tab) do(actions ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, testenv.Patience)
	defer cancel()
	if err := chromedp.Do(ctx, actions...); err != nil {
		p.t.Fatal(err)
	}
}

// evaluate gives an expression's value as text. It may use await, $ for one
// element, $$ for all, and find for the first that holds a text.
func (p *tab) evaluate(expression string) (string, error) {
	ctx, cancel := context.WithTimeout(p.ctx, testenv.Patience)
	defer cancel()
	return chromedp.Run(ctx, chromedp.Evaluate[string](`(async () => {
		const $$ = (selector) => [...document.querySelectorAll(selector)], $ = (selector) => $$(selector)[0];
		const find = (selector, text) => $$(selector).find((e) => e.checkVisibility() && (e.textContent + (e.ariaLabel ?? '')).includes(text));
		return String(`+expression+`);
	})()`, chromedp.EvalAwaitPromise))
}

// waitFor returns the expression's value once it is accepted.
func (p *tab) waitFor(expression, wanted string, accept func(string) bool) string {
	p.t.Helper()
	poll := time.NewTicker(20 * time.Millisecond)
	defer poll.Stop()
	for deadline := time.Now().Add(testenv.Patience); ; <-poll.C {
		got, err := p.evaluate(expression)
		if err == nil && accept(got) {
			return got
		}
		if time.Now().After(deadline) {
			page, _ := p.evaluate("location.href + '\\n' + document.body.innerText")
			p.t.Fatalf("%s\n got %.500q (%v)\nwant %s\n%.1000s", expression, got, err, wanted, page)
		}
	}
}

func (p *tab) expect(expression string, want any) {
	p.t.Helper()
	p.waitFor(expression, fmt.Sprint(want), func(got string) bool { return got == fmt.Sprint(want) })
}

// see waits until the selected elements hold all these texts.
func (p *tab) see(selector string, texts ...string) {
	p.t.Helper()
	p.waitFor("$$("+quote(selector)+").map((e) => e.textContent).join('\\n')", fmt.Sprintf("%q", texts), func(got string) bool {
		return !slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(got, text) })
	})
}

func (p *tab) param(name, want string) {
	p.t.Helper()
	p.expect("new URLSearchParams(location.search).getAll("+quote(name)+")", want)
}

// run evaluates for the effect.
func (p *tab) run(expression string) {
	p.t.Helper()
	if _, err := p.evaluate(expression); err != nil {
		p.t.Fatalf("%s: %v", expression, err)
	}
}

// settle waits until nothing is loading, so nothing moves under the pointer.
func (p *tab) settle() {
	p.t.Helper()
	p.expect(`$$('.skeleton, [aria-busy=true]').length`, 0)
}

// centre scrolls to the first element that holds the text, and returns its middle.
func (p *tab) centre(selector, text string) (x, y float64) {
	p.t.Helper()
	p.settle()
	place := p.waitFor(`[find(`+quote(selector)+`, `+quote(text)+`)].map((e) => {
		e.scrollIntoView({block: 'nearest'});
		const box = e.getClientRects()[0];
		return (box.left + box.width / 2) + ' ' + (box.top + box.height / 2);
	})`, "an element", func(string) bool { return true })
	must(fmt.Sscan(place, &x, &y))
	return x, y
}

func (p *tab) click(selector, text string) {
	p.t.Helper()
	p.do(chromedp.MouseClickXY(p.centre(selector, text)))
}

// press sends each character with its key, as a keyboard does. chromedp sends
// it apart, and so would type a key that the page has taken as a shortcut.
func (p *tab) press(keys string, options ...chromedp.KeyOption) {
	p.t.Helper()
	for _, key := range keys {
		events := kb.Encode(key)
		down, up := events[0], events[len(events)-1]
		down.Text = events[1].Text
		for _, event := range []*input.DispatchKeyEventParams{down, up} {
			for _, option := range options {
				option(event)
			}
			must(chromedp.Call(p.ctx, input.DispatchKeyEvent, *event))
		}
	}
}

// set fills in a control by its name.
func (p *tab) set(name, value string) {
	p.t.Helper()
	p.expect("$('[name="+name+"]').value = "+quote(value), value)
}
