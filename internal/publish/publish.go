// Package publish sends a file of events in JSON to Kafka. It streams, reports
// each line that it refuses, and goes on with the rest. An event counts as
// published only once Kafka has acknowledged it.
package publish

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/textfile"
)

// Result counts the events of one input.
type Result struct {
	Published int
	Repaired  int // of those published
	Refused   int
}

// ToKafka publishes the events in input to a topic, keyed by store, and writes a
// line to problems for each that it refuses. An error means that it stopped early.
// The client comes from Connect, with which a large record fails alone.
func ToKafka(ctx context.Context, client *kgo.Client, topic string, input io.Reader, problems io.Writer) (Result, error) {
	t := &tally{problems: problems}
	err := t.each(ctx, input, func(line int, e *event.Event) error {
		value, err := encode(e)
		if err == nil && len(value) > event.MaxRecordSize {
			err = fmt.Errorf("the event has %d bytes once encoded, and the limit is %d", len(value), event.MaxRecordSize)
		}
		if err != nil {
			t.refuse(line, err)
			return t.failure()
		}
		record := &kgo.Record{Topic: topic, Key: []byte(e.StoreID.String()), Value: value}
		repaired := len(e.Repairs) > 0
		client.Produce(ctx, record, func(_ *kgo.Record, err error) { t.sent(line, repaired, err) })
		return t.failure()
	})
	if flushErr := client.Flush(ctx); err == nil {
		err = errors.Join(flushErr, t.failure())
	}
	return t.snapshot(), err
}

// Preview writes the events in input to out as they would be stored, and
// publishes nothing. It reports and counts as ToKafka does.
func Preview(ctx context.Context, out io.Writer, input io.Reader, problems io.Writer) (Result, error) {
	t := &tally{problems: problems}
	var text []byte
	err := t.each(ctx, input, func(line int, e *event.Event) error {
		text = append(e.AppendJSON(text[:0]), '\n')
		if _, err := out.Write(text); err != nil {
			return err
		}
		t.sent(line, len(e.Repairs) > 0, nil)
		return nil
	})
	return t.snapshot(), err
}

// tally counts and reports. Kafka's answers reach it from another goroutine.
type tally struct {
	mu       sync.Mutex
	problems io.Writer
	result   Result
	err      error // the first failure that is not the fault of a line
}

// each decodes the input, and calls send with each event that is not refused.
func (t *tally) each(ctx context.Context, input io.Reader, send func(line int, e *event.Event) error) error {
	source := interruptible(ctx, input)
	defer source.Close()
	text, err := unzipped(source)
	if err != nil {
		return fmt.Errorf("reading the input as gzip: %w", err)
	}
	items := newSplitter(textfile.NewReader(text))
	// Ids are derived from a record's position. One that no other run has makes
	// equal lines separate events.
	record := event.Record{Topic: uuid.NewString()}
	warned := map[string]bool{}
	for ; ctx.Err() == nil; record.Offset++ {
		it, err := items.next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return fmt.Errorf("reading line %d: %w", items.line, err)
		}
		record.Time = time.Now()
		e, err := decode(it, record)
		if err != nil {
			// An export with proofs has lines for its checkpoints between the events.
			if !bytes.HasPrefix(it.text, []byte(`{"proof":"`)) {
				t.refuse(it.line, err)
			}
			continue
		}
		for _, warning := range warnings(it.text, e) {
			if !warned[warning] {
				warned[warning] = true
				t.report(it.line, "warning: "+warning)
			}
		}
		if err := send(it.line, e); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// unzipped reads a compressed export as it is. No text begins with gzip's first
// byte, and waiting for a second would hold up someone who is typing.
func unzipped(input io.Reader) (io.Reader, error) {
	buffered := bufio.NewReader(input)
	switch first, err := buffered.Peek(1); {
	case err != nil:
		return input, nil //nolint:nilerr // the next read meets the same end or error
	case first[0] == 0x1f:
		return gzip.NewReader(buffered)
	}
	return buffered, nil
}

// warnings says what was changed in an event. Filling in what is missing is
// what publish is for, and needs none.
func warnings(text []byte, e *event.Event) (all []string) {
	if !utf8.Valid(text) {
		all = append(all, "bytes that are not UTF-8 became U+FFFD; save the file as UTF-8")
	}
	for _, r := range e.Repairs {
		if r.Problem != "missing" {
			all = append(all, fmt.Sprintf("repaired %s (%s)", r.Field, r.Problem))
		}
	}
	return all
}

// interruptible lets Ctrl-C end a read from a terminal or an idle pipe.
func interruptible(ctx context.Context, input io.Reader) io.ReadCloser {
	r, w := io.Pipe()
	stop := context.AfterFunc(ctx, func() { w.CloseWithError(ctx.Err()) })
	go func() {
		defer stop()
		_, err := io.Copy(w, input)
		w.CloseWithError(err)
	}()
	return r
}

func decode(it item, record event.Record) (*event.Event, error) {
	if it.err != nil {
		return nil, it.err
	}
	// Files that were joined each bring their byte-order mark.
	record.Value = bytes.TrimSpace(bytes.TrimPrefix(it.text, []byte("\ufeff")))
	if !bytes.HasPrefix(record.Value, []byte("{")) {
		return nil, errors.New("not a JSON object")
	}
	e, err := event.Decode(record)
	if refusal := (*event.Refusal)(nil); errors.As(err, &refusal) {
		return nil, errors.New(refusal.Detail)
	}
	return e, err
}

func (t *tally) sent(line int, repaired bool, err error) {
	if errors.Is(err, kerr.MessageTooLarge) || errors.Is(err, kerr.RecordListTooLarge) {
		t.refuse(line, errors.New("too large for Kafka; raise the topic's max.message.bytes"))
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case err == nil && repaired:
		t.result.Repaired++
		fallthrough
	case err == nil:
		t.result.Published++
	case t.err == nil:
		t.err = fmt.Errorf("no acknowledgement from Kafka for line %d: %w", line, err)
	}
}

func (t *tally) refuse(line int, cause error) {
	t.report(line, cause.Error())
	t.mu.Lock()
	defer t.mu.Unlock()
	t.result.Refused++
}

func (t *tally) report(line int, text string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	fmt.Fprintf(t.problems, "line %d: %s\n", line, text)
}

func (t *tally) failure() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.err
}

func (t *tally) snapshot() Result {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.result
}
