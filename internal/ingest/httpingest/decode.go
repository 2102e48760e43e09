package httpingest

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/eventfile"
	"github.com/auditpipe/auditpipe/internal/ingest/publish"
)

var errTooMany = refuse(http.StatusRequestEntityTooLarge, "the body holds more than %d events: send fewer at a time", MaxEvents)

// decode turns the body into Kafka records. It goes by the content, because curl
// and many clients send a content type that says nothing.
func (r *request) decode(body []byte) error {
	r.positions = map[*kgo.Record]int{}
	handler := eventfile.Handler{
		Event:   r.accept,
		Refused: r.refuseEvent,
		Warning: func(line int, text string) { r.warnings = append(r.warnings, fmt.Sprintf("line %d: %s", line, text)) },
	}
	// Ids that the events lack are derived from this, so a retry gets the same ids.
	key := strings.Trim(r.Header.Get("Idempotency-Key"), `" `)
	seed := "http/" + cmp.Or(key, uuid.NewString())
	if r.mapping != nil {
		r.options.Decoder = r.server.Decoder
		// Without a key, a log's records are known by their content, as in an import. WorkOS's
		// events are each sent once, so two equal ones are separate unless they share a key.
		if r.options.Unmarked = r.isWorkOS; r.isWorkOS || key != "" {
			r.options.IDSeed = seed
		}
		return r.mapping.Read(r.Context(), bytes.NewReader(body), r.options, handler)
	}
	options := eventfile.Options{Store: r.options.Store, IDSeed: seed, Headers: cloudEventHeaders(r.Header), Decoder: r.server.Decoder}
	return eventfile.ReadBody(r.Context(), body, options, handler)
}

// cloudEventHeaders returns the attributes of a CloudEvent in binary mode, as Kafka spells them.
func cloudEventHeaders(header http.Header) (attributes []event.Header) {
	for name, values := range header {
		if attribute, ok := strings.CutPrefix(strings.ToLower(name), "ce-"); ok {
			value, err := url.PathUnescape(values[0])
			if err != nil {
				value = values[0]
			}
			attributes = append(attributes, event.Header{Key: "ce_" + attribute, Value: []byte(value)})
		}
	}
	return attributes
}

func (r *request) accept(line int, e *event.Event, value []byte) error {
	if len(r.ids) == MaxEvents {
		return errTooMany
	}
	if !r.caller.CanPublish(e.StoreID) {
		r.forbiddenStore = uuid.NullUUID{UUID: e.StoreID, Valid: true}
		return refuse(http.StatusForbidden, "event %d (line %d) is for the store %s, which this caller may not write to; nothing was published",
			len(r.ids), line, cmp.Or(e.StoreName(), e.StoreID.String()))
	}
	// Only this event is refused. A log whose stores are, say, namespaces keeps its other events.
	if err := publish.CheckStore(e); err != nil {
		r.forbiddenStore = uuid.NullUUID{UUID: e.StoreID, Valid: true}
		return r.refuseEvent(line, err)
	}
	record, err := publish.Record(r.server.topic.Name, e, value, r.quiet)
	if err != nil {
		return r.refuseEvent(line, err)
	}
	// A small record takes much more memory than its value does.
	const overhead = 256
	if r.recordBytes += len(record.Value) + overhead; r.recordBytes > maxRecordBytes {
		return refuse(http.StatusRequestEntityTooLarge, "the events take more than %d MiB: send fewer at a time", maxRecordBytes>>20)
	}
	r.positions[record] = len(r.ids)
	r.records, r.ids, r.lines = append(r.records, record), append(r.ids, uuid.NullUUID{UUID: e.ID, Valid: true}), append(r.lines, line)
	return r.hold(len(record.Value) + overhead)
}

func (r *request) refuseEvent(line int, cause error) error {
	if len(r.ids) == MaxEvents {
		return errTooMany
	}
	r.refused = append(r.refused, refusal{Index: len(r.ids), Line: line, Cause: cause.Error()})
	r.ids, r.lines = append(r.ids, uuid.NullUUID{}), append(r.lines, line)
	return nil
}

func (r *request) noteResults(results kgo.ProduceResults) {
	for _, result := range results {
		if err := publish.Explain(result.Err); err == nil {
			r.published++
		} else if _, refused := errors.AsType[publish.Refusal](err); refused {
			at := r.positions[result.Record]
			r.refused, r.ids[at] = append(r.refused, refusal{Index: at, Line: r.lines[at], Cause: err.Error()}), uuid.NullUUID{}
		} else {
			r.kafkaError = err
		}
	}
}
