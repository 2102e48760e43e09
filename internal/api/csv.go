package api

import (
	"encoding/json"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf16"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/eventfield"
	"github.com/auditpipe/auditpipe/internal/eventfile"
)

// csvColumn is one column of the CSV export.
type csvColumn struct {
	name string
	cell func(*event.Event) string
}

// csvColumns are the columns after the event's id, store and time. The long JSON
// columns come last, but for fields added since v0.1.0, which follow them so that
// no released column moves.
var csvColumns = func() []csvColumn {
	var texts, snapshots, added []csvColumn
	for _, f := range eventfield.Of[event.Event]() {
		column, group := csvColumn{name: f.JSONName}, &texts
		switch f.Kind {
		case eventfield.UUID, eventfield.Time:
			continue
		case eventfield.Snapshot:
			column.cell, group = func(e *event.Event) string { return string(*f.Snapshot(e)) }, &snapshots
		case eventfield.List:
			column.cell = func(e *event.Event) string { return listCell(*f.List(e)) }
		default:
			column.cell = func(e *event.Event) string { return *f.Text(e) }
		}
		if f.Number > eventfield.Metadata {
			group = &added
		}
		*group = append(*group, column)
	}
	repairs := csvColumn{"repairs", func(e *event.Event) string { return listCell(e.Repairs) }}
	removed := csvColumn{"removed", func(e *event.Event) string { return listCell(e.Removed) }}
	return slices.Concat(texts, snapshots, []csvColumn{repairs, removed}, added)
}()

// csvHeader starts with the byte order mark by which Excel recognises UTF-8.
var csvHeader = func() string {
	header := "\uFEFFeventId,storeId,occurredAt"
	for _, column := range csvColumns {
		header += "," + column.name
	}
	return header + "\r\n"
}()

const (
	// maxCell is under Excel's 32,767 UTF-16 units. It spills a longer cell into
	// the next row, where the rest could start a formula.
	maxCell   = 32_700
	cutNotice = eventfile.CutNotice
)

// appendCSV appends the event as one RFC 4180 record.
func appendCSV(dst []byte, e *event.Event) []byte {
	// These three are not the producer's text, and need no protection.
	dst = append(dst, `"`+e.ID.String()+`","`+e.StoreID.String()+`","`+e.OccurredAt.Format(time.RFC3339Nano)+`",`...)
	for _, column := range csvColumns {
		dst = append(appendCell(dst, column.cell(e)), ',')
	}
	return append(dst[:len(dst)-1], '\r', '\n')
}

func listCell[T string | event.Repair](list []T) string {
	if len(list) == 0 {
		return ""
	}
	text, _ := json.Marshal(list) // strings always marshal
	return string(text)
}

func appendCell(dst []byte, cell string) []byte {
	if cell == "" {
		return dst
	}
	dst = append(dst, '"')
	if needsApostrophe(cell) {
		dst = append(dst, '\'')
	}
	for cell = fitted(cell); ; {
		before, after, quoted := strings.Cut(cell, `"`)
		if dst = append(append(dst, before...), '"'); !quoted {
			return dst
		}
		dst, cell = append(dst, '"'), after
	}
}

// needsApostrophe reports whether a spreadsheet would take the cell for a
// formula, or convert it. A cell that starts with an apostrophe
// gets another, so that dropping the first always gives the value back.
func needsApostrophe(cell string) bool {
	if strings.IndexByte("'\t\r\n", cell[0]) >= 0 {
		return true
	}
	for _, r := range cell {
		if !unicode.IsSpace(r) && unicode.IsPrint(r) {
			return strings.ContainsRune("=+-@＝＋－＠", r) || isConverted(cell)
		}
	}
	return false
}

func fitted(cell string) string {
	if len(cell) <= maxCell {
		return cell
	}
	units := 0
	for i, r := range cell {
		if units += utf16.RuneLen(r); units > maxCell {
			return cell[:i] + cutNotice
		}
	}
	return cell
}
