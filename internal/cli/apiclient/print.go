package apiclient

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/auditpipe/auditpipe/internal/platform/terminal"
)

const maxCellWidth = 80

func printJSON(out io.Writer, events []json.RawMessage) error {
	var line bytes.Buffer
	for _, event := range events {
		line.Reset()
		if err := json.Compact(&line, event); err != nil {
			return err
		}
		if _, err := io.WriteString(out, terminal.Sanitise(line.String())+"\n"); err != nil {
			return err
		}
	}
	return nil
}

type tableRow [7]string

const storeColumn = 1

// table prints events a page at a time. Its columns may widen from one page to the
// next, and never narrow.
type table struct {
	out       io.Writer
	withStore bool
	widths    [len(tableRow{})]int
	started   bool
}

func (t *table) print(events []json.RawMessage) error {
	var rows []tableRow
	if !t.started && len(events) > 0 {
		t.started, rows = true, append(rows, tableRow{"TIME (UTC)", "STORE", "ACTION", "ACTOR", "TARGET", "OUTCOME", "EVENT"})
	}
	for _, raw := range events {
		var e struct {
			OccurredAt                              time.Time
			StoreID, StoreName                      string
			EventID, Action, Outcome                string
			ActorType, ActorID, ActorDisplayName    string
			TargetType, TargetID, TargetDisplayName string
		}
		if err := json.Unmarshal(raw, &e); err != nil {
			return fmt.Errorf("read an event: %w", err)
		}
		rows = append(rows, tableRow{
			e.OccurredAt.UTC().Format(time.DateTime), cell(cmp.Or(e.StoreName, e.StoreID)), cell(e.Action),
			cell(entity(e.ActorType, e.ActorID, e.ActorDisplayName)), cell(entity(e.TargetType, e.TargetID, e.TargetDisplayName)),
			cell(e.Outcome), cell(e.EventID),
		})
	}
	for _, row := range rows {
		for i, text := range row {
			t.widths[i] = max(t.widths[i], utf8.RuneCountInString(text))
		}
	}
	for _, row := range rows {
		var line strings.Builder
		for i, text := range row {
			if i != storeColumn || t.withStore {
				fmt.Fprintf(&line, "%-*s  ", t.widths[i], text)
			}
		}
		if _, err := fmt.Fprintln(t.out, strings.TrimRight(line.String(), " ")); err != nil {
			return err
		}
	}
	return nil
}

// entity describes an actor or a target. The id comes before the name, because people
// choose their own names, and a name could imitate an id or push it out of the cell.
func entity(kind, id, name string) string {
	if name != "" {
		id += " (" + name + ")"
	}
	return strings.TrimSpace(kind + " " + id)
}

func cell(text string) string {
	text = cmp.Or(terminal.Sanitise(text), "-")
	if utf8.RuneCountInString(text) > maxCellWidth {
		return fmt.Sprintf("%.*s…", maxCellWidth-1, text)
	}
	return text
}
