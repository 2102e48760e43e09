package publish

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/auditpipe/auditpipe/event"
)

// item is the text of one event, or why there is none.
type item struct {
	line int // on which it starts
	text []byte
	err  error
}

// splitter cuts a stream into items without parsing them, so that a bad one
// spoils as few others as can be. NDJSON is cut at line ends. A stream that
// starts with "[", or with "{" on a line of its own, is cut by its brackets.
type splitter struct {
	in        *bufio.Reader
	line      int
	started   bool
	byBracket bool
	arrayLine int // where the array that is open starts, or 0
}

func newSplitter(r io.Reader) *splitter {
	return &splitter{in: bufio.NewReaderSize(r, 64<<10), line: 1}
}

// next returns the next item, or io.EOF.
func (s *splitter) next() (item, error) {
	for {
		c, err := s.in.ReadByte()
		if errors.Is(err, io.EOF) && s.arrayLine > 0 {
			unclosed := item{line: s.arrayLine, err: errors.New("the array is never closed, so the input may be cut short")}
			s.arrayLine = 0
			return unclosed, nil
		} else if err != nil {
			return item{}, err
		}
		switch {
		case c == '\n':
			s.line++
		case c == ' ', c == '\t', c == 0x1a, c == 0x1e: // DOS's end of file, and RFC 7464's separator
		case c == '[' && s.arrayLine == 0 && (s.byBracket || !s.started && s.arrayFollows()):
			s.started, s.byBracket, s.arrayLine = true, true, s.line
		case c == ']' && s.arrayLine > 0:
			s.arrayLine = 0
		case c == ',' && s.byBracket:
		default:
			if !s.started && c == '{' {
				following, _ := s.in.Peek(1) // an error comes again with the next read
				s.byBracket = string(following) == "\n"
			}
			s.started = true
			return s.read(c)
		}
	}
}

// arrayFollows tells an array of events from a first line such as "[INFO] done".
func (s *splitter) arrayFollows() bool {
	following, _ := s.in.Peek(1)
	return len(following) == 0 || bytes.ContainsAny(following, "{] \t\n")
}

func (s *splitter) read(first byte) (item, error) {
	it, size := item{line: s.line}, 0
	keep := func(b ...byte) {
		if size += len(b); size <= event.MaxRecordSize {
			it.text = append(it.text, b...)
		}
	}
	keep(first)
	var err error
	if s.byBracket {
		err = s.readBrackets(first, keep)
	} else {
		err = s.readLine(keep)
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return item{}, err
	}
	if size > event.MaxRecordSize {
		it.err = fmt.Errorf("the event has %d bytes, and the limit is %d", size, event.MaxRecordSize)
	}
	return it, nil
}

func (s *splitter) readLine(keep func(...byte)) error {
	for {
		piece, err := s.in.ReadSlice('\n')
		keep(bytes.TrimSuffix(piece, []byte("\n"))...)
		if !errors.Is(err, bufio.ErrBufferFull) {
			s.line++
			return err
		}
	}
}

// readBrackets reads to the bracket that closes first or, if that is no
// bracket, to the end of the element or the line.
func (s *splitter) readBrackets(first byte, keep func(...byte)) error {
	depth, inString, escaped := 0, first == '"', false
	if first == '{' || first == '[' {
		depth = 1
	}
	for {
		c, err := s.in.ReadByte()
		if err != nil {
			return err
		}
		if depth == 0 && (c == '\n' || !inString && (c == ',' || c == ']')) {
			return s.in.UnreadByte()
		}
		keep(c)
		switch {
		case c == '\n':
			s.line++
			inString, escaped = false, false // a lost quote spoils one line only
		case inString:
			inString, escaped = escaped || c != '"', !escaped && c == '\\'
		case c == '"':
			inString = true
		case c == '{' || c == '[':
			depth++
		case c == '}' || c == ']':
			if depth--; depth <= 0 {
				return nil
			}
		}
	}
}
