// Package idlist reads a list of customers' ids as people save one: a line for each id, or
// a table from a spreadsheet. An erasure cannot be undone, so the reader never guesses
// which column has the ids, and it marks each line that may hold something else.
package idlist

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/decoding/customerid"
	"github.com/auditpipe/auditpipe/internal/platform/textfile"
)

const (
	maxBytes = 16 << 20
	maxIDs   = 10_000
)

// Line is a line of the list that is not blank. It has an ID to erase unless Skipped or Err is set.
type Line struct {
	Number int
	ID     string // normalised
	// Skipped says why the line rightly has nothing to erase, as a header or a duplicate does.
	Skipped string
	// Err says why the line cannot be used.
	Err error
	// Doubt says why ID is probably not an id, and continues a sentence that starts "the id". Such
	// an id may be erased only if a customer has exactly that id.
	Doubt error
}

// Read returns the lines of a list. column is the header of the column of ids. If it is empty, a
// table must have exactly one column with a name such as customer_id.
func Read(ctx context.Context, input io.Reader, column string) ([]Line, error) {
	text, err := readText(ctx, input)
	if err != nil {
		return nil, err
	}
	lines, err := readTable(text, column)
	if err != nil {
		return nil, err
	}
	switch ids := checkIDs(lines); {
	case ids > maxIDs:
		return nil, fmt.Errorf("the list has more than %d ids: split it", maxIDs)
	case !slices.ContainsFunc(lines, func(l Line) bool { return l.Skipped == "" }):
		return nil, errors.New("the list has no id")
	}
	return lines, nil
}

func readText(ctx context.Context, input io.Reader) ([]byte, error) {
	stream := textfile.Stream(ctx, input)
	defer stream.Close()
	text, err := io.ReadAll(io.LimitReader(stream, maxBytes+1))
	switch start := bytes.TrimSpace(text); {
	case err != nil:
		return nil, err
	case len(text) > maxBytes:
		return nil, fmt.Errorf("the list is larger than the limit of %d MiB", maxBytes>>20)
	case bytes.IndexByte(bytes.TrimRight(text, "\x00"), 0) >= 0, document.Match(start):
		return nil, errors.New("the list is a workbook or a document, or holds NUL bytes: save it as CSV or plain text")
	case len(start) > 0 && (start[0] == '[' || start[0] == '{') && json.Valid(start):
		return nil, errors.New("the list is JSON: give one id a line, or CSV")
	}
	text, _, err = textfile.FromWindows1252(bytes.TrimRight(text, "\x00\x1a"))
	return text, err
}

var document = regexp.MustCompile(`(?i)^(PK\x03\x04|%PDF-|\{\\rtf|<\?xml|<html|<!doctype|<table)`)

// checkIDs normalises the ids, marks those that are repeated or doubtful, and counts the others.
func checkIDs(lines []Line) (ids int) {
	firstLine, withDigits := map[string]int{}, 0
	for i := range lines {
		l := &lines[i]
		if l.Skipped != "" || l.Err != nil {
			continue
		}
		if quoted := textFormula.FindStringSubmatch(l.ID); quoted != nil {
			l.ID = quoted[1]
		}
		switch l.ID = event.NormaliseID(l.ID); {
		case customerid.IsPlaceholder(l.ID) || l.ID == event.Anonymised:
			l.Err = errors.New(`the id is missing, or is a placeholder such as "-" or "null"`)
		case firstLine[l.ID] != 0:
			l.Skipped = fmt.Sprint("the same as line ", firstLine[l.ID])
		default:
			firstLine[l.ID] = l.Number
			if l.Doubt == nil {
				l.Doubt = doubt(l.ID)
			}
			if !isWord(l.ID) {
				withDigits++
			}
		}
	}
	for i := range lines {
		if l := &lines[i]; l.Doubt == nil && firstLine[l.ID] == l.Number && isWord(l.ID) && (i == 0 || 2*withDigits >= len(firstLine)) {
			l.Doubt = errors.New("is a word, and may be a header (if so, give it as --column)")
		}
	}
	return len(firstLine)
}

// textFormula is how a CSV file stops a spreadsheet from taking an id for a number.
var textFormula = regexp.MustCompile(`^="(.*)"$`)

var digitOrAt = regexp.MustCompile(`[\d@]`)

func isWord(id string) bool { return !digitOrAt.MatchString(id) }

const months = `(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)`

// mistakes are those that only a list has. They are tried before customerid.Check.
var mistakes = []struct {
	pattern *regexp.Regexp
	message string
}{
	// A spreadsheet keeps 15 digits of a number, and puts zeros in place of the rest.
	{regexp.MustCompile(`^\d([.,]\d+)?[eE][+-]\d+$|^\d{15}0+$`), "is a number whose last digits a spreadsheet has dropped (format the column as text, and enter the ids again)"},
	{regexp.MustCompile(`^\d{1,3}([.,'’\pZ]\d{3})+$|^\d+[.,]0+$`), "is a number that a spreadsheet has formatted"},
	{regexp.MustCompile(`(?i)^\d\d?[-. ]+` + months + `(-\d+)?$|^` + months + `[- ]\d\d$|^\d{1,4}[-./]\d\d?[-./]\d{1,4}$`), "is a date, which a spreadsheet may have made of it"},
	{regexp.MustCompile(`^#([A-Z/0]+[!?]|N/?[AV]|#+)$|^=`), "is a spreadsheet's formula or error"},
	{regexp.MustCompile(`\pZ`), "has a space, as a title or a name does"},
	{regexp.MustCompile(`^[-*•]\D|^[^:]*[()]|…`), "has a bullet, a bracket or an ellipsis"},
}

func doubt(id string) error {
	for _, mistake := range mistakes {
		if mistake.pattern.MatchString(id) {
			return errors.New(mistake.message)
		}
	}
	return customerid.Check(id)
}
