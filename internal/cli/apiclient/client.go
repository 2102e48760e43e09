// Package apiclient calls the HTTP API for `auditpipe query` and `auditpipe export`.
// No event's text can control the terminal, and a partial export is never left under
// its final name.
package apiclient

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/cli/devfile"
	"github.com/auditpipe/auditpipe/internal/platform/backoff"
	"github.com/auditpipe/auditpipe/internal/platform/terminal"
	"github.com/auditpipe/auditpipe/internal/secret"
)

const (
	// answerTimeout bounds every request but an export.
	answerTimeout  = 2 * time.Minute
	maxAnswerBytes = 512 << 20
	listedStores   = 20
)

// Client calls one API as one caller.
type Client struct {
	base  *url.URL
	token secret.Secret
	http  *http.Client
	// reached is set once the API has answered. Until then, a failed connection more
	// likely means a wrong address than an outage, and is not retried.
	reached atomic.Bool
}

// outage is a failure after which the same request may succeed.
type outage struct {
	error
	wait time.Duration
}

func (o outage) Unwrap() error             { return o.error }
func (o outage) RetryAfter() time.Duration { return o.wait }

// Find returns a client for the given address, else for AUDITPIPE_API_URL, else for a
// running `auditpipe dev`. The token is AUDITPIPE_TOKEN, or else the token of that
// dev.
func Find(address string) (*Client, error) {
	address = strings.TrimRight(strings.TrimSpace(cmp.Or(address, os.Getenv("AUDITPIPE_API_URL"))), "/")
	token := strings.TrimSpace(os.Getenv("AUDITPIPE_TOKEN"))
	if address == "" || token == "" {
		dev, err := devfile.Find()
		if address == "" && dev == nil {
			return nil, cmp.Or(err, errors.New("no API to ask: set AUDITPIPE_API_URL and AUDITPIPE_TOKEN, or start `auditpipe dev`"))
		}
		// The token of `auditpipe dev` is never sent to another server.
		if dev != nil && (address == "" || address == dev.API) {
			address, token = dev.API, cmp.Or(token, dev.Token)
		}
	}
	base, err := url.Parse(address)
	if err != nil || base.Host == "" || base.Scheme != "http" && base.Scheme != "https" {
		return nil, errors.New("the API's address must look like https://audit.example.com")
	}
	// A redirect usually leads to a sign-in page, which must not be saved as an export.
	client := &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	return &Client{base: base, token: secret.Secret(token), http: client}, nil
}

// get returns a response whose status is 200.
func (c *Client) get(ctx context.Context, path string, query url.Values) (*http.Response, error) {
	return c.send(ctx, http.MethodGet, path, query, nil, http.StatusOK)
}

// send returns a response that has one of the expected statuses.
func (c *Client) send(ctx context.Context, method, path string, query url.Values, body []byte, expected ...int) (*http.Response, error) {
	address := c.base.JoinPath("api/v1", path)
	address.RawQuery = query.Encode()
	request, err := http.NewRequestWithContext(ctx, method, address.String(), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	if c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token.Reveal())
	}
	response, err := c.http.Do(request)
	if failure, ok := errors.AsType[*url.Error](err); ok {
		// The error's own text is left out because it quotes the URL, which may hold a
		// customer's id.
		if err = fmt.Errorf("reach the API at %s: %w", c.base.Redacted(), failure.Err); c.reached.Load() {
			err = outage{error: err}
		}
	}
	if err != nil {
		return nil, err
	}
	if c.reached.Store(true); slices.Contains(expected, response.StatusCode) {
		return response, nil
	}
	defer response.Body.Close()
	var problem struct {
		Detail   string
		Position *int // of a mistake in the search
		Length   int
	}
	_ = json.NewDecoder(io.LimitReader(response.Body, 64<<10)).Decode(&problem) // a proxy may have answered
	detail := cmp.Or(terminal.Sanitise(problem.Detail), "check that "+c.base.Redacted()+" runs the api role")
	if response.StatusCode == http.StatusUnauthorized {
		detail += " (the token is read from AUDITPIPE_TOKEN)"
	}
	if problem.Position != nil && query.Has("search") {
		detail += "\n" + pointAt(query.Get("search"), *problem.Position, problem.Length)
	}
	status := response.StatusCode
	err = fmt.Errorf("the API answered %d %s: %s", status, http.StatusText(status), detail)
	if status == http.StatusRequestTimeout || status == http.StatusTooManyRequests || status >= http.StatusInternalServerError {
		seconds, _ := strconv.ParseUint(response.Header.Get("Retry-After"), 10, 16) // without the header, this is 0
		err = outage{err, time.Duration(seconds) * time.Second}
	}
	return nil, err
}

func (c *Client) getJSON(ctx context.Context, path string, query url.Values, into any) error {
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	response, err := c.get(ctx, path, query)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	// The decoder stores nothing until it has the whole value, so a retry may reuse
	// into.
	if err = json.NewDecoder(io.LimitReader(response.Body, maxAnswerBytes)).Decode(into); err == nil {
		return nil
	}
	err = fmt.Errorf("read the answer of %s: %w", c.base.Redacted(), err)
	if errors.As(err, new(*json.SyntaxError)) || errors.As(err, new(*json.UnmarshalTypeError)) {
		return err
	}
	return outage{error: err}
}

// retryOutages calls try until it returns something other than an outage, or until
// patience has run out. It reports each new kind of outage to notes.
func retryOutages(ctx context.Context, patience time.Duration, notes io.Writer, try func() error) error {
	began, told := time.Now(), ""
	for failures := 1; ; failures++ {
		err := try()
		if !errors.As(err, new(outage)) || ctx.Err() != nil || time.Since(began) >= patience {
			return err
		}
		if err.Error() != told {
			told = err.Error()
			fmt.Fprintf(notes, "Trying again, because of: %s\n", told)
		}
		if err := backoff.Sleep(ctx, backoff.Delay(failures, err)); err != nil {
			return err
		}
	}
}

// withStore copies the filters, adding the store if the caller can see only one.
func (c *Client) withStore(ctx context.Context, filters url.Values) (url.Values, error) {
	query := url.Values{}
	maps.Copy(query, filters)
	if query.Get("storeId") != "" {
		return query, nil
	}
	var stores struct {
		Items []struct {
			StoreID, StoreName string
			Events             int64
		}
		NextCursor string
	}
	if err := c.getJSON(ctx, "stores", url.Values{"size": {fmt.Sprint(listedStores)}}, &stores); err != nil {
		return nil, err
	}
	switch len(stores.Items) {
	case 0:
		return nil, errors.New("no store that you may read has any events yet")
	case 1:
		query.Set("storeId", stores.Items[0].StoreID)
		return query, nil
	}
	var choices strings.Builder
	for _, store := range stores.Items {
		fmt.Fprintf(&choices, "\n  %s  %d events", terminal.Sanitise(store.StoreID), store.Events)
		if store.StoreName != "" {
			fmt.Fprintf(&choices, "  %s", terminal.Sanitise(store.StoreName))
		}
	}
	if stores.NextCursor != "" {
		choices.WriteString("\n  and more")
	}
	return nil, fmt.Errorf("choose a store with --store, or all with --store '*':%s", choices.String())
}

// errNoSuchStore keeps a misspelt store from passing for a store in which nothing matches.
var errNoSuchStore = errors.New("no such store has events")

// requireEvents returns errNoSuchStore if the query's store has no events at all.
func (c *Client) requireEvents(ctx context.Context, query url.Values) error {
	var newest page
	store := query.Get("storeId")
	if err := c.getJSON(ctx, "audit-events", url.Values{"storeId": {store}, "size": {"1"}}, &newest); err != nil || len(newest.Items) > 0 {
		return err
	}
	if namesStore(query) {
		return fmt.Errorf("%w: %q (names are case-sensitive)", errNoSuchStore, store)
	}
	return fmt.Errorf("%w: %q", errNoSuchStore, store)
}

// namesStore reports whether the query gives its store by name, and not by UUID.
func namesStore(query url.Values) bool {
	_, isUUID := event.ParseUUID(query.Get("storeId"))
	return !isUUID && !spansStores(query)
}

// spansStores reports whether the query is about every store that the caller may read.
func spansStores(query url.Values) bool { return strings.TrimSpace(query.Get("storeId")) == "*" }
