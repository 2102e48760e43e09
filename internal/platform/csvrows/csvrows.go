// Package csvrows splits CSV into rows. Unlike encoding/csv, it keeps line ends inside
// cells as they are, takes a quotation mark in the middle of a cell as text, bounds a
// row's size, and loses only one line to a quotation mark that is never closed.
package csvrows

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
)

// Reader reads rows from In.
type Reader struct {
	In        *bufio.Reader
	Separator byte
	Limit     int // the most bytes in a row, a whole number of MiB
	Line      int // how many lines have been read

	again []byte // the lines after a broken one, which are read once more
}

// Row is a line of CSV, or several if a cell holds line ends.
type Row struct {
	Line  int
	Cells [][]byte
	Bare  []bool // for each cell, that it had no quotation marks
	// Ended is false for a last row that has no line end.
	Ended bool
	Err   error // why there are no cells
}

var errQuote = errors.New("a quotation mark is not closed, or text follows the closing one")

// Next returns the next row, io.EOF, or the stream's error.
func (r *Reader) Next() (Row, error) {
	mayRepeat := len(r.again) == 0 // Reading no line more than twice keeps the time linear.
	out, p := Row{Line: r.Line + 1}, rowParser{separator: r.Separator}
	var later []byte // the row's lines after its first
	for size := 0; ; {
		line, err := r.readLine()
		if errors.Is(err, io.EOF) && size > 0 {
			out.Err = errQuote
			break
		} else if err != nil {
			return out, err
		}
		if size > 0 {
			later = append(later, line...)
		}
		if size += len(line); size > r.Limit {
			out.Err = fmt.Errorf("the row is larger than the limit of %d MiB", r.Limit>>20)
			break
		}
		out.Ended = bytes.ContainsAny(line[len(line)-1:], "\r\n")
		if out.Err = p.parse(line); out.Err != nil || !p.quoted {
			break
		}
	}
	switch {
	case out.Err == nil:
		out.Cells, out.Bare = p.cells, p.bare
	case mayRepeat:
		r.again, r.Line = later, out.Line
	case r.Line > out.Line:
		out.Err = fmt.Errorf("%w (the row ends on line %d)", out.Err, r.Line)
	}
	return out, nil
}

// readLine returns a line with its LF, CRLF or CR. Of a line past the limit, it
// returns only enough to show that.
func (r *Reader) readLine() (line []byte, err error) {
	for ended := false; !ended; {
		text := r.again
		if len(text) == 0 {
			if _, err := r.In.Peek(1); errors.Is(err, io.EOF) && len(line) > 0 {
				break
			} else if err != nil {
				return nil, err
			}
			text, _ = r.In.Peek(r.In.Buffered())
		}
		size := len(text)
		if bytes.HasSuffix(line, []byte("\r")) {
			if size, ended = 0, true; text[0] == '\n' {
				size = 1
			}
		} else if at := bytes.IndexAny(text, "\r\n"); at >= 0 {
			size, ended = at+1, text[at] == '\n'
		}
		if len(line) > r.Limit {
			line = append(line[:r.Limit+1], text[max(size-1, 0):size]...)
		} else {
			line = append(line, text[:size]...)
		}
		if len(r.again) > 0 {
			r.again = r.again[size:]
		} else {
			_, _ = r.In.Discard(size) // these bytes are in the buffer
		}
	}
	r.Line++
	return line, nil
}

// maxColumns is Excel's own limit.
const maxColumns = 16_384

// rowParser splits the lines of one row into cells.
type rowParser struct {
	separator byte
	cells     [][]byte
	bare      []bool
	cell      []byte
	quoted    bool // the last line ended inside quotation marks
}

func (p *rowParser) parse(line []byte) error {
	for more := true; more; {
		if start := bytes.TrimLeft(line, " "); !p.quoted && bytes.HasPrefix(start, []byte(`"`)) {
			p.quoted, line = true, start[1:]
		}
		wasQuoted := p.quoted
		for p.quoted {
			text, rest, closed := bytes.Cut(line, []byte(`"`))
			if p.cell = append(p.cell, text...); !closed {
				return nil
			}
			if line, p.quoted = bytes.CutPrefix(rest, []byte(`"`)); p.quoted {
				p.cell = append(p.cell, '"')
			}
		}
		var text []byte
		text, line, more = bytes.Cut(line, []byte{p.separator})
		if p.bare = append(p.bare, !wasQuoted); !wasQuoted {
			p.cell = bytes.TrimRight(text, "\r\n")
		} else if len(bytes.TrimSpace(text)) > 0 {
			return errQuote
		}
		if p.cells, p.cell = append(p.cells, p.cell), nil; len(p.cells) > maxColumns {
			return fmt.Errorf("the row has more than %d cells", maxColumns)
		}
	}
	return nil
}
