// Package eventfile reads a file of events in JSON, in any common text encoding and
// layout. It streams the file, and continues after an event that it refuses.
package eventfile

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/decoding/refusal"
	"github.com/auditpipe/auditpipe/internal/platform/jsonscan"
	"github.com/auditpipe/auditpipe/internal/platform/jsonsplit"
	"github.com/auditpipe/auditpipe/internal/platform/textfile"
)

// Handler is told what a file holds, in the file's order. An error from one of its
// functions ends the reading.
type Handler struct {
	// Event gets each event that is not refused. If sent is not nil, it is the event's
	// own text, which decodes to the same event in any Kafka record.
	Event   func(line int, e *event.Event, sent []byte) error
	Refused func(line int, cause error) error
	// Warning gets each kind of warning once, at the first line that causes it.
	Warning func(line int, text string)
}

// WarnOnce returns a handler that passes on only the warnings that are not yet in seen,
// and adds them to seen.
func (h Handler) WarnOnce(seen map[string]bool) Handler {
	warn := h.Warning
	h.Warning = func(line int, text string) {
		if !seen[text] {
			seen[text] = true
			warn(line, text)
		}
	}
	return h
}

const (
	// WindowsWarning is the warning for text that had to be converted.
	WindowsWarning = "the text is not UTF-8, and was read as Windows-1252"
	// CutNotice ends a cell that the CSV export has shortened for Excel. An import refuses such a row.
	CutNotice = " [cut: the NDJSON export has the whole value]"
)

// Options say what a request's body does not.
type Options struct {
	// Store is the UUID or name of the store for events that name none.
	Store string
	// IDSeed goes into the ids of events that have none, with each event's place in the
	// input. The same input with the same seed gets the same ids.
	IDSeed string
	// Headers hold the attributes of a CloudEvent in binary mode.
	Headers []event.Header
	// Decoder has the masking rules, if any.
	Decoder *event.Decoder
}

// reader turns the items of one input into events.
type reader struct {
	Handler
	store   string
	decoder *event.Decoder
	// The decoder derives a missing event id from the record's topic, offset and time.
	// The topic is the seed, and the time stays zero, so the decoder uses the present.
	record event.Record
}

func newReader(o Options, handler Handler) *reader {
	return &reader{Handler: handler.WarnOnce(map[string]bool{}), store: o.Store, decoder: o.Decoder, record: event.Record{Topic: o.IDSeed, Headers: o.Headers}}
}

// Read decodes a command's input to its end. Equal lines in two runs are separate
// events, unless they have an id. An error means that it stopped early.
func Read(ctx context.Context, input io.Reader, handler Handler) error {
	return ReadMasked(ctx, input, nil, handler)
}

// ReadMasked is Read with a decoder that has masking rules.
func ReadMasked(ctx context.Context, input io.Reader, decoder *event.Decoder, handler Handler) error {
	text := textfile.Stream(ctx, input)
	defer text.Close()
	return newReader(Options{IDSeed: uuid.NewString(), Decoder: decoder}, handler).read(ctx, text)
}

// ReadBody is Read for a request's body, which is not compressed and may also be one
// event in protobuf.
func ReadBody(ctx context.Context, body []byte, o Options, handler Handler) error {
	r := newReader(o, handler)
	if isProtobuf(body) {
		return r.takeOne(1, body)
	}
	return r.read(ctx, textfile.NewReader(bytes.NewReader(body)))
}

// isProtobuf looks at the start of a body for a control character, which a field's tag
// or length soon is and which JSON never has. In UTF-16, every other byte there is zero.
func isProtobuf(body []byte) bool {
	start := body[:min(len(body), 256)]
	if bytes.HasPrefix(bytes.TrimLeft(start, "\ufeff \t\x1e"), []byte("{")) || bytes.HasPrefix(start, []byte("[")) ||
		bytes.Count(start, []byte{0}) >= len(start)/3 {
		return false
	}
	return slices.ContainsFunc(start, func(c byte) bool { return c < ' ' && c != '\t' && c != '\n' && c != '\r' })
}

func (r *reader) read(ctx context.Context, text io.Reader) error {
	items := jsonsplit.New(text, event.MaxRecordSize)
	for ctx.Err() == nil {
		item, err := items.Next()
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return fmt.Errorf("reading line %d: %w", items.Line(), err)
		case item.Err != nil:
			err = r.Refused(item.Line, fmt.Errorf("this %w", item.Err))
		default:
			err = r.take(item.Line, item.Text)
		}
		if err != nil {
			return err
		}
	}
	return ctx.Err()
}

func (r *reader) takeOne(line int, value []byte) error {
	e, sent, err := r.decode(value)
	if err != nil {
		return r.Refused(line, err)
	}
	return r.accept(line, e, sent)
}

// take sends the event in an item, or the events in a list that it wraps.
func (r *reader) take(line int, text []byte) error {
	if !utf8.Valid(text) {
		converted, isWindows, err := textfile.FromWindows1252(text)
		if text = converted; err != nil {
			return r.Refused(line, err)
		} else if isWindows {
			r.Warning(line, WindowsWarning)
		} else {
			r.Warning(line, "bytes that are not UTF-8 became U+FFFD; save the file as UTF-8")
		}
	}
	e, sent, refusal := r.decodeJSON(text)
	if refusal == nil {
		return r.accept(line, e, sent)
	}
	list, isProof := notAnEvent(text)
	if list == nil && !isProof {
		return r.Refused(line, refusal)
	}
	for i, element := range list {
		e, sent, err := r.decodeJSON(element)
		if err != nil {
			err = r.Refused(line, fmt.Errorf("event %d of the list: %w", i+1, err))
		} else {
			err = r.accept(line, e, sent)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// notAnEvent recognises two kinds of object that are not events but are no error
// either: an object that wraps a list of events, and a proof line of an export.
func notAnEvent(text []byte) (list []json.RawMessage, isProof bool) {
	var object struct {
		Action                                json.RawMessage
		Proof                                 string
		Items, Events, Records, Data, Results []json.RawMessage
	}
	if json.Unmarshal(text, &object) != nil || object.Action != nil {
		return nil, false
	}
	for _, found := range [][]json.RawMessage{object.Items, object.Events, object.Records, object.Data, object.Results} {
		if list == nil {
			list = found
		} else {
			list = append(list, found...)
		}
	}
	return list, object.Proof != ""
}

func (r *reader) decodeJSON(text []byte) (_ *event.Event, sent []byte, _ error) {
	// The decoder would take other text for protobuf. A string may hold an event.
	if !bytes.HasPrefix(text, []byte("{")) && !bytes.HasPrefix(text, []byte(`"{`)) {
		return nil, nil, errors.New("not a JSON object")
	}
	return r.decode(text)
}

func (r *reader) decode(value []byte) (_ *event.Event, sent []byte, _ error) {
	r.record.Offset++
	r.record.Value, sent = value, value
	if r.decoder != nil {
		sent = nil // the text may hold a masked value that the decoder passed over
	}
	started := time.Now().Truncate(time.Microsecond)
	e, err := r.decoder.Decode(r.record)
	if refused, ok := errors.AsType[*event.Refusal](err); ok && refused.Reason == refusal.NoStore && r.store != "" {
		e, err = r.decoder.DecodeWithStoreName(r.record, r.store)
		sent = nil
	}
	if refused, ok := errors.AsType[*event.Refusal](err); ok {
		return nil, nil, errors.New(refused.Detail)
	} else if err != nil {
		return nil, nil, err
	}
	if len(e.Repairs) == 0 && len(r.record.Headers) == 0 {
		return e, sent, nil
	}
	if e.OccurredAt.Before(started) || e.OccurredAt.After(time.Now()) {
		return e, nil, nil
	}
	return e, nil, checkReplacedTime(e, value)
}

// otherTimeName matches the names under which people send a time that the decoder does not look for.
var otherTimeName = regexp.MustCompile(`(?i)^@?(ts|date|(date|event)?[_-]?time(stamp)?|(created|occur+ed|happened)[_-]?(at|on)?)$`)

// checkReplacedTime refuses an event that has the current time in place of the time
// that was sent. The service has to repair such an event, but a person or a client
// that is waiting for the answer can correct it.
func checkReplacedTime(e *event.Event, value []byte) (err error) {
	for _, repair := range e.Repairs {
		if repair.Field != "occurred_at" {
			continue
		}
		switch repair.Problem {
		case "no_zone":
		case "missing":
			_ = jsonscan.EachMember(value, func(key, member []byte) { // protobuf has no members
				if otherTimeName.Match(key) && !jsonscan.IsAbsent(member) && !bytes.Contains(value, []byte(`"specversion"`)) {
					err = fmt.Errorf("the event has %s and no occurredAt: rename it, or the event would get the present time", key)
				}
			})
		case "too_early":
			return fmt.Errorf("the time %q is before 2000", repair.Sent)
		case "too_late":
			return fmt.Errorf("the time %q is over a day ahead", repair.Sent)
		default:
			return fmt.Errorf("the time %q cannot be read, or is ambiguous: write it like 2026-03-01T14:30:00Z", repair.Sent)
		}
	}
	return err
}

// accept warns of the repairs to an event, and hands the event on. Missing values get
// no warning, because publish is expected to fill them in.
func (r *reader) accept(line int, e *event.Event, sent []byte) error {
	for _, repair := range e.Repairs {
		if repair.Problem != "missing" {
			r.Warning(line, fmt.Sprintf("repaired %s (%s)", repair.Field, repair.Problem))
		}
	}
	return r.Event(line, e, sent)
}
