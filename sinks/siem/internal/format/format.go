// Package format writes an event in the shapes that SIEMs read. Whatever the
// event holds, the result is one line that carries the event's id, and no value
// can pass for another field.
package format

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/auditpipe/auditpipe/event"
)

// Format is one of json, ocsf, ecs, cef and cloudevents.
type Format struct {
	name   string
	append func([]byte, *event.Event) []byte
	flat   bool
}

// Named returns a format. A flat one writes snapshots and metadata as strings
// of JSON, so that its fields and their types are the same for every event.
func Named(name string, flat bool) (Format, error) {
	switch name {
	case "json":
		return Format{name, func(dst []byte, e *event.Event) []byte { return e.AppendJSON(dst) }, flat}, nil
	case "ocsf":
		return Format{name, appendOCSF, flat}, nil
	case "cloudevents":
		return Format{name, appendCloudEvent, flat}, nil
	case "ecs":
		return Format{name: name, append: appendECS}, nil // always flat
	case "cef":
		return Format{name: name, append: appendCEF}, nil
	}
	return Format{}, fmt.Errorf("format must be json, ocsf, ecs, cef or cloudevents, not %q", name)
}

// Name returns the name that Named was given.
func (f Format) Name() string { return f.name }

// IsJSON reports whether an event is written as a JSON object.
func (f Format) IsJSON() bool { return f.name != "cef" }

// ContentType returns the media type of one event, or of an array of them.
func (f Format) ContentType(array bool) string {
	switch {
	case f.name == "cloudevents" && array:
		return "application/cloudevents-batch+json"
	case f.name == "cloudevents":
		return "application/cloudevents+json"
	case f.IsJSON():
		return "application/json"
	}
	return "text/plain; charset=utf-8"
}

// Append writes the event, without a newline.
func (f Format) Append(dst []byte, e *event.Event) []byte {
	if !f.flat {
		return f.append(dst, e)
	}
	flat := *e
	flat.BeforeState, flat.AfterState, flat.Metadata = quoted(e.BeforeState), quoted(e.AfterState), quoted(e.Metadata)
	return f.append(dst, &flat)
}

func quoted(object []byte) []byte {
	if len(object) == 0 {
		return nil
	}
	return AppendString(make([]byte, 0, len(object)*3/2), string(object))
}

// effect is what an action did to its target. The values are OCSF's activity ids.
type effect int64

const (
	created effect = 1
	read    effect = 2
	updated effect = 3
	deleted effect = 4
	other   effect = 99
)

// effectOf reads the verb that ends an action such as PRODUCT_DELETED.
func effectOf(e *event.Event) effect {
	switch e.Action[strings.LastIndexByte(e.Action, '_')+1:] {
	case "CREATED", "ADDED", "REGISTERED", "PLACED":
		return created
	case "VIEWED", "READ", "LISTED", "SEARCHED", "ACCESSED", "EXPORTED", "DOWNLOADED":
		return read
	case "DELETED", "REMOVED", "ERASED", "PURGED":
		return deleted
	}
	if e.Category == event.CategoryMutation {
		return updated
	}
	return other
}

// address returns the actor's address if a field typed as an IP would take it.
func address(e *event.Event) (netip.Addr, bool) {
	ip, err := netip.ParseAddr(e.IPAddress)
	return ip.WithZone("").Unmap(), err == nil
}

// outcome reduces an outcome to the words that ECS and CEF use.
func outcome(e *event.Event) string {
	switch e.Outcome {
	case event.OutcomeSuccess:
		return "success"
	case event.OutcomeDenied, event.OutcomeError:
		return "failure"
	default:
		return "unknown"
	}
}

// rank orders severities from 1, as OCSF does. One not stated is routine.
func rank(e *event.Event) int64 {
	switch e.Severity {
	case event.SeverityAlert:
		return 4
	case event.SeverityWarning:
		return 3
	case event.SeverityNotice:
		return 2
	default:
		return 1
	}
}
