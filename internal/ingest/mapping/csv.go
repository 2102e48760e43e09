package mapping

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"slices"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/eventfile"
	"github.com/auditpipe/auditpipe/internal/platform/csvrows"
	"github.com/auditpipe/auditpipe/internal/platform/jsonscan"
	"github.com/auditpipe/auditpipe/internal/platform/textfile"
)

const (
	// The header is looked for in this many rows and bytes at the start of a file.
	headerRows  = 50
	headerBytes = 256 << 10

	separators = ",;\t|"
)

// table reads the records of a CSV file.
type table struct {
	mapping *Mapping
	rows    csvrows.Reader
	header  *header
}

// header describes the rows that follow it.
type header struct {
	columns   []member // with no values
	separator byte
	// isOwn is set for auditpipe's export and for a dump of its table.
	isOwn bool
	// isExport is set for the export, which puts an apostrophe before some cells.
	isExport bool
}

// openTable finds the header and the separator: the first row, and the way of
// splitting it, that names a column for the time and one for the action.
func (m *Mapping) openTable(in *bufio.Reader) (*table, error) {
	start, _ := in.Peek(headerBytes) // an error comes again with the next read
	var best csvrows.Row
	t, most := &table{mapping: m, rows: csvrows.Reader{In: in, Limit: event.MaxRecordSize}}, 0
	for _, separator := range []byte(separators) {
		rows := csvrows.Reader{In: bufio.NewReader(bytes.NewReader(start)), Separator: separator, Limit: event.MaxRecordSize}
		for range headerRows {
			candidate, err := rows.Next()
			if err != nil {
				break
			}
			if known := m.knownFields(candidate.Cells); len(known) > most {
				best, most, t.rows.Separator = candidate, len(known), separator
				if isHeader(known) {
					break
				}
			}
		}
	}
	known := m.knownFields(best.Cells)
	for _, needed := range []string{"occurredAt", "action"} {
		if !slices.Contains(known, needed) {
			return nil, fmt.Errorf("this is not JSON, and as CSV it has no header with a column that the mapping takes for %s: "+
				"print the mapping with --print, add the column's name, and give that file as --map", needed)
		}
	}
	for t.rows.Line < best.Line {
		if _, err := t.rows.Next(); err != nil {
			return nil, err
		}
	}
	t.header = newHeader(best.Cells, t.rows.Separator)
	return t, nil
}

func isHeader(known []string) bool {
	return slices.Contains(known, "action") && slices.Contains(known, "occurredAt")
}

// knownFields returns the fields for which a header has a column, or which need none.
func (m *Mapping) knownFields(header [][]byte) (known []string) {
	names := map[string]bool{}
	for _, cell := range header {
		name, _, _ := textfile.FromWindows1252(cell) // a name in another code page matches nothing
		names[looseName(string(name))] = true
	}
	named := false
	for _, f := range m.fields {
		needsColumn, hasColumn := false, false
		for _, x := range f.expressions {
			needsColumn = needsColumn || len(x.paths) > 0
			hasColumn = hasColumn || slices.ContainsFunc(x.paths, func(p path) bool { return len(p) > 0 && names[p.loose()] })
		}
		if named = named || hasColumn; hasColumn || !needsColumn {
			known = append(known, f.name)
		}
	}
	if !named {
		return nil
	}
	return known
}

func newHeader(cells [][]byte, separator byte) *header {
	h, uses := &header{separator: separator}, map[string]int{}
	for i, cell := range cells {
		key, _, err := textfile.FromWindows1252(bytes.TrimSpace(bytes.TrimPrefix(cell, []byte("\ufeff"))))
		if err != nil || len(key) == 0 {
			key = fmt.Append(nil, "column ", i+1)
		}
		loose := looseName(string(key))
		if uses[string(key)]++; uses[string(key)] > 1 {
			key = fmt.Appendf(nil, "%s~%d", key, uses[string(key)])
		}
		h.columns = append(h.columns, member{key: key, loose: loose})
	}
	hasAll := func(names ...string) bool {
		return !slices.ContainsFunc(names, func(name string) bool { return uses[name] == 0 })
	}
	h.isExport = hasAll("eventId", "storeId", "actorRoles", "repairs")
	h.isOwn = h.isExport || hasAll("event_id", "store_id", "actor_roles", "repairs")
	return h
}

// next passes over empty rows. Where files were joined, it takes up the next file's header.
func (t *table) next() (source, error) {
	for {
		r, err := t.rows.Next()
		if err != nil || r.Err != nil {
			return source{line: r.Line, err: r.Err}, err
		}
		h, size, mayBeHeader := t.header, 0, true
		for _, cell := range r.Cells {
			size += len(bytes.Trim(cell, " \t\x1a"))
			// Every record has a time, which has more digits than a column's name does.
			mayBeHeader = mayBeHeader && !hasYear.Match(cell)
		}
		if mayBeHeader && isHeader(t.mapping.knownFields(r.Cells)) {
			t.header = newHeader(r.Cells, h.separator)
		} else if size > 0 {
			return source{line: r.Line, size: size, parse: func() (*record, error) { return h.record(r) }}, nil
		}
	}
}

var hasYear = regexp.MustCompile(`\d{4}|\d\d?[-/.]\d\d?[-/.]\d`)

// record leaves out empty cells.
func (h *header) record(r csvrows.Row) (*record, error) {
	out := &record{isRow: true, isOwn: h.isOwn}
	if len(r.Cells) < len(h.columns) && !r.Ended {
		return nil, fmt.Errorf("the last row has %d cells and the header %d, so the file may be cut short", len(r.Cells), len(h.columns))
	} else if len(r.Cells) < len(h.columns) {
		out.warnings = append(out.warnings, "a row has fewer cells than the header, and the last columns were taken to be empty")
	}
	for i, cell := range r.Cells {
		// In other tables, spaces around a bare cell are layout, and databases write these words for no value.
		if trimmed := bytes.TrimSpace(cell); r.Bare[i] && !h.isOwn {
			if cell = trimmed; string(cell) == `\N` || string(cell) == "NULL" {
				continue
			}
		}
		cell, converted, err := textfile.FromWindows1252(cell)
		switch {
		case err != nil:
			return nil, err
		case len(cell) == 0:
			continue
		case i >= len(h.columns):
			return nil, fmt.Errorf("the row has %d cells and the header %d: put a cell that holds %q in quotation marks", len(r.Cells), len(h.columns), h.separator)
		case h.isExport && bytes.HasSuffix(cell, []byte(eventfile.CutNotice)):
			return nil, errors.New("the export cut a long cell of this row: export NDJSON, and use `auditpipe publish`")
		case h.isExport:
			cell = bytes.TrimPrefix(cell, []byte("'"))
		}
		if converted {
			out.warnings = append(out.warnings, eventfile.WindowsWarning)
		}
		column := h.columns[i]
		column.value = jsonscan.AppendQuoted(nil, cell)
		out.members = append(out.members, column)
	}
	return out, nil
}
