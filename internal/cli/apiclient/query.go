package apiclient

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net/url"
	"strconv"
	"time"

	"github.com/auditpipe/auditpipe/internal/platform/backoff"
)

const (
	pageSize     = 200
	pollInterval = time.Second
	// pagePatience is how long a listing that has begun waits out an outage.
	pagePatience = time.Minute
	forEver      = time.Duration(math.MaxInt64)
)

// Query is what to print.
type Query struct {
	Filters url.Values // the query route's parameters
	Limit   int        // 0 for all
	Follow  bool       // print events as they are stored, instead of past ones
	JSON    bool       // one event a line, instead of a table
}

type page struct {
	Items      []json.RawMessage
	NextCursor string
	More       bool
}

// printer is where a query's output goes.
type printer struct {
	show    func([]json.RawMessage) error
	remarks io.Writer // hints for a person, which are discarded with --json
	outages io.Writer
}

// Query prints events to out, and remarks and outages to notes.
func (c *Client) Query(ctx context.Context, q Query, out, notes io.Writer) error {
	p := printer{show: (&table{out: out, withStore: spansStores(q.Filters)}).print, remarks: notes, outages: notes}
	if q.JSON {
		p.show, p.remarks = func(events []json.RawMessage) error { return printJSON(out, events) }, io.Discard
	}
	if !q.Follow {
		return c.list(ctx, q, p)
	}
	// An interrupt is the normal way to end --follow, and is not an error.
	if err := c.follow(ctx, q.Filters, p); ctx.Err() == nil {
		return err
	}
	return nil
}

func (c *Client) list(ctx context.Context, q Query, p printer) error {
	query, err := c.withStore(ctx, q.Filters)
	if err != nil {
		return err
	}
	// An outage is waited out only after the first page. Before that, the user loses
	// nothing by running the command again.
	for shown, patience := 0, time.Duration(0); ; patience = pagePatience {
		size := pageSize
		if q.Limit > 0 {
			size = min(size, q.Limit-shown)
		}
		query.Set("size", strconv.Itoa(size))
		var page page
		if err := retryOutages(ctx, patience, p.outages, func() error { return c.getJSON(ctx, "audit-events", query, &page) }); err != nil {
			return err
		}
		if err := p.show(page.Items); err != nil {
			return err
		}
		switch shown += len(page.Items); {
		case shown == 0:
			return c.explainNoMatch(ctx, query, p)
		case page.NextCursor == "":
			return nil
		case q.Limit > 0 && shown >= q.Limit:
			_, _ = io.WriteString(p.remarks, "There are older events: raise --limit, or set it to 0 for all.\n")
			return nil
		}
		query.Set("cursor", page.NextCursor)
	}
}

// explainNoMatch says whether the filters or the store left a listing empty. A UUID without
// events is no error, because scripts rely on an empty listing for a new store.
func (c *Client) explainNoMatch(ctx context.Context, query url.Values, p printer) error {
	switch err := c.requireEvents(ctx, query); {
	case err != nil && namesStore(query):
		return err
	case errors.Is(err, errNoSuchStore) && !spansStores(query):
		fmt.Fprintf(p.remarks, "No events match: %v.\n", err)
	case query.Has("search"):
		_, _ = io.WriteString(p.remarks, "No events match.\n--search finds whole words. For a part of one, write *part*, or use --text.\n")
	default:
		_, _ = io.WriteString(p.remarks, "No events match.\n")
	}
	return nil
}

// follow moves its cursor only past a page that it has printed, so an outage
// loses and repeats nothing.
func (c *Client) follow(ctx context.Context, filters url.Values, p printer) error {
	var query url.Values
	if err := retryOutages(ctx, forEver, p.outages, func() (err error) {
		if query, err = c.withStore(ctx, filters); err == nil && namesStore(query) {
			err = c.requireEvents(ctx, query)
		}
		return err
	}); errors.Is(err, errNoSuchStore) {
		fmt.Fprintf(p.outages, "So far, %v.\n", err) // the store's first event may be what is awaited
	} else if err != nil {
		return err
	}
	query.Set("size", strconv.Itoa(pageSize))
	for {
		var page page
		if err := retryOutages(ctx, forEver, p.outages, func() error { return c.getJSON(ctx, "audit-events/tail", query, &page) }); err != nil {
			return err
		}
		// Going on without a cursor would skip to the present.
		if page.NextCursor == "" {
			return fmt.Errorf("%s answered with something other than events", c.base.Redacted())
		}
		if !query.Has("cursor") {
			_, _ = io.WriteString(p.remarks, "Waiting for new events.\n")
		}
		if err := p.show(page.Items); err != nil {
			return err
		}
		query.Set("cursor", page.NextCursor)
		if !page.More {
			if err := backoff.Sleep(ctx, pollInterval); err != nil {
				return err
			}
		}
	}
}
