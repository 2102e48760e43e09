package idlist

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/auditpipe/auditpipe/internal/platform/csvrows"
)

const (
	// headerRows is how far from the start the header may be.
	headerRows = 50
	// maxRows bounds the memory that a file of very short lines takes.
	maxRows = 5 * maxIDs

	separators = ",;\t|"
)

// These match a header's cell, as looseName gives it.
var (
	// customerColumn is certain enough to choose one column among several. A column "id" is not,
	// since it may number the requests.
	customerColumn = regexp.MustCompile(`^(customer|actor|user|(data)?subject)(id|uuid)s?$`)
	// onlyColumn is a header of a list that has one column.
	onlyColumn = regexp.MustCompile(`^((customer|client|user|actor|(data)?subject|account|member|person)s?|kunden?)?` +
		`((id|uuid|guid|identifier|number|email|name|key)s?|no|nr|nummer|ref|reference|emailaddress)?$`)
)

// Rows that start like this hold no id.
var (
	comment = regexp.MustCompile(`^(#|//)(\s|$)|^sep=.?$`)
	total   = regexp.MustCompile(`(?i)^((grand |sub)?totals?|sum|summe|gesamt|count)(:|\s|$)`)
)

// row is a row that is not blank. Its cells are trimmed.
type row struct {
	csvrows.Row
	cells  []string
	filled []int // the columns whose cells are not empty
}

// table is a file as one separator splits it.
type table struct {
	rows      []row
	separator byte
	column    string // as looseName gives it
	header    int    // an index of rows, or -1
}

// readTable returns each line with the text that stands where an id should.
func readTable(text []byte, column string) ([]Line, error) {
	var best *table
	for _, separator := range []byte(separators) {
		t, err := split(text, separator, looseName(column))
		if err != nil {
			return nil, err
		}
		if best == nil || t.fitsBetterThan(best) {
			best = t
		}
	}
	switch {
	case best.header < 0 && column != "":
		return nil, fmt.Errorf("none of the first %d rows has a column %q", headerRows, column)
	case best.header < 0 && 2*best.wideRows() > len(best.rows):
		return nil, errors.New("the list has several columns, and none is named customer_id: " +
			"give the header of the column of ids as --column, or put each id on a line of its own")
	}
	return best.lines()
}

func split(text []byte, separator byte, column string) (*table, error) {
	t := &table{separator: separator, column: column}
	reader := csvrows.Reader{In: bufio.NewReader(bytes.NewReader(text)), Separator: separator, Limit: 1 << 20}
	for read, err := reader.Next(); err == nil; read, err = reader.Next() { // text in memory fails only at its end
		r := row{Row: read}
		for i, cell := range read.Cells {
			// Files that were joined have a byte-order mark in the middle.
			trimmed := strings.TrimFunc(string(cell), func(c rune) bool { return c == '\ufeff' || unicode.IsSpace(c) })
			if r.cells = append(r.cells, trimmed); trimmed != "" {
				r.filled = append(r.filled, i)
			}
		}
		if len(r.filled) > 0 || r.Err != nil {
			t.rows = append(t.rows, r)
		}
		if len(t.rows) > maxRows {
			return nil, fmt.Errorf("the list has more than %d lines: split it", maxRows)
		}
	}
	t.findHeader()
	return t, nil
}

// findHeader prefers the widest candidate, because a title above a table may read "Customers".
func (t *table) findHeader() {
	t.header = -1
	for i, r := range t.rows[:min(len(t.rows), headerRows)] {
		if len(t.idColumns(r)) > 0 && len(r.filled) > t.width() {
			t.header = i
		}
	}
	// A lone word above rows of several cells is a title, and says nothing about their columns.
	if t.width() == 1 && t.column == "" && 2*t.wideRows() > len(t.rows)-t.header-1 {
		t.header = -1
	}
}

// idColumns returns the columns that a row names as holding the ids. A row of data names none.
func (t *table) idColumns(r row) (columns []int) {
	for _, i := range r.filled {
		switch name := looseName(r.cells[i]); {
		case name == "":
		case t.column != "" && name == t.column,
			t.column == "" && customerColumn.MatchString(name),
			t.column == "" && len(r.filled) == 1 && onlyColumn.MatchString(name) && !strings.ContainsAny(r.cells[i], separators):
			columns = append(columns, i)
		}
	}
	return columns
}

// width is how many columns the header names.
func (t *table) width() int {
	if t.header < 0 {
		return 0
	}
	return len(t.rows[t.header].filled)
}

func (t *table) count(is func(row) bool) (n int) {
	for _, r := range t.rows {
		if is(r) {
			n++
		}
	}
	return n
}

func (t *table) wideRows() int { return t.count(func(r row) bool { return len(r.filled) > 1 }) }

func (t *table) fitsBetterThan(other *table) bool {
	if max(t.width(), other.width()) > 1 {
		return t.width() > other.width()
	}
	isSplit := func(r row) bool { return len(r.cells) > 1 }
	// Unless the header has a bar, a bar is part of an id, as in auth0|42.
	return t.separator != '|' && t.count(isSplit) > other.count(isSplit)
}

func (t *table) lines() (lines []Line, _ error) {
	var header *row
	column := -1
	for i, r := range t.rows {
		line := Line{Number: r.Line, Err: r.Err}
		switch named := t.idColumns(r); {
		case r.Err != nil:
		case i == t.header || header != nil && len(named) > 0 && sameNames(r, *header): // as where files were joined
			if len(named) > 1 {
				return nil, fmt.Errorf("line %d has two columns that may hold the ids, %q and %q: choose one with --column",
					r.Line, r.cells[named[0]], r.cells[named[1]])
			}
			header, column, line.Skipped = &r, named[0], "the header"
		case header != nil && len(named) > 0 && !slices.ContainsFunc(r.cells, digitOrAt.MatchString):
			return nil, fmt.Errorf("line %d is the header of another table, with other columns: give each table as a file of its own", r.Line)
		case comment.MatchString(r.cells[r.filled[0]]):
			line.Skipped = "a comment"
		case i < t.header:
			line.Skipped, line.Err = aboveHeader(r)
		case total.MatchString(r.cells[r.filled[0]]):
			line.Err = errors.New("the row is a total, not a customer: delete it")
		case header != nil && len(header.filled) > 1:
			line.ID, line.Err = t.cell(r, header, column)
		default:
			if column < 0 {
				column = r.filled[0]
			}
			// An id that holds the separator is doubtful, and so is erased only if it is known.
			if line.ID = r.cells[r.filled[0]]; len(r.filled) > 1 || r.filled[0] != column {
				line.ID = string(bytes.Join(r.Cells, []byte{t.separator}))
				line.Doubt = errors.New("is several cells, or is in another column than the rest")
			}
		}
		lines = append(lines, line)
	}
	return lines, nil
}

// sameNames reports whether two rows have the same names, in any order. Any two lone names count as the same.
func sameNames(a, b row) bool {
	names := func(r row) (names []string) {
		for _, i := range r.filled {
			names = append(names, looseName(r.cells[i]))
		}
		slices.Sort(names)
		return names
	}
	return len(a.filled) == 1 && len(b.filled) == 1 || slices.Equal(names(a), names(b))
}

// aboveHeader tells a title from ids that were pasted above the header, which must not be passed over.
func aboveHeader(r row) (skipped string, _ error) {
	if first := r.cells[r.filled[0]]; isWord(first) || strings.Contains(first, " ") {
		return "a title above the header", nil
	}
	return "", errors.New("the line is above the header: if it holds an id, move it below")
}

func (t *table) cell(r row, header *row, column int) (string, error) {
	switch {
	case r.filled[len(r.filled)-1] >= len(header.cells):
		return "", fmt.Errorf("the row has %d cells and the header %d, so its columns may have moved: put a cell that holds %q in quotation marks",
			len(r.cells), len(header.cells), t.separator)
	// Excel leaves out empty cells at the end of a row. That cannot move the first column.
	case len(r.cells) <= slices.Max(header.filled) && (column > 0 || !r.Ended):
		return "", fmt.Errorf("the row has %d cells and the header %d, so its columns may have moved, or the file is cut short", len(r.cells), len(header.cells))
	}
	return r.cells[column], nil
}

// looseName gives "Customer ID", customer_id and customerId one name.
func looseName(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsNumber(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, name)
}
