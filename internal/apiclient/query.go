package apiclient

import (
	"context"
	"encoding/json"
	"io"
	"net/url"
	"strconv"
	"time"
)

const (
	pageSize     = 200
	pollInterval = time.Second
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

// Query prints events to out, and remarks for people to notes.
func (c *Client) Query(ctx context.Context, q Query, out, notes io.Writer) error {
	query, err := c.withStore(ctx, q.Filters)
	if err != nil {
		return err
	}
	show := (&table{out: out}).print
	if q.JSON {
		show, notes = func(events []json.RawMessage) error { return printJSON(out, events) }, io.Discard
	}
	if q.Follow {
		return c.follow(ctx, query, show, notes)
	}
	for shown := 0; ; {
		size := pageSize
		if q.Limit > 0 {
			size = min(size, q.Limit-shown)
		}
		query.Set("size", strconv.Itoa(size))
		var page page
		if err := c.getJSON(ctx, "audit-events", query, &page); err != nil {
			return err
		}
		if err := show(page.Items); err != nil {
			return err
		}
		switch shown += len(page.Items); {
		case shown == 0:
			_, _ = io.WriteString(notes, "No events match.\n")
			return nil
		case page.NextCursor == "":
			return nil
		case q.Limit > 0 && shown >= q.Limit:
			_, _ = io.WriteString(notes, "There are older events: raise --limit, or set it to 0 for all.\n")
			return nil
		}
		query.Set("cursor", page.NextCursor)
	}
}

// follow runs until the context ends, which is no failure.
func (c *Client) follow(ctx context.Context, query url.Values, show func([]json.RawMessage) error, notes io.Writer) error {
	query.Set("size", strconv.Itoa(pageSize))
	for {
		var page page
		if err := c.getJSON(ctx, "audit-events/tail", query, &page); ctx.Err() != nil {
			return nil //nolint:nilerr // An interrupt is how following ends.
		} else if err != nil {
			return err
		}
		if !query.Has("cursor") {
			_, _ = io.WriteString(notes, "Waiting for new events.\n")
		}
		if err := show(page.Items); err != nil {
			return err
		}
		query.Set("cursor", page.NextCursor)
		if !page.More {
			select {
			case <-ctx.Done():
				return nil
			case <-time.After(pollInterval):
			}
		}
	}
}
