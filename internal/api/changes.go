package api

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/auditpipe/auditpipe/event"
)

// change is one field that differs between an event's snapshots.
type change struct {
	Path   string          `json:"path"` // an RFC 6901 JSON Pointer
	Kind   string          `json:"kind"`
	Before json.RawMessage `json:"before,omitempty"`
	After  json.RawMessage `json:"after,omitempty"`
}

// An object that exceeds one of these limits is reported as a single change. The limits exist
// because each level is parsed again, and each change repeats its whole path.
const (
	maxChangeDepth = 16
	maxChangePath  = 256
	maxChanges     = 10_000
)

func changesOf(e *event.Event) []change {
	if lacksSnapshot(e) {
		return []change{} // The other snapshot's fields would all look added or removed.
	}
	return appendChanges([]change{}, newChange("", e.BeforeState, e.AfterState))
}

func newChange(path string, before, after json.RawMessage) change {
	c := change{Path: path, Kind: "CHANGED", Before: before, After: after}
	if before == nil {
		c.Kind = "ADDED"
	} else if after == nil {
		c.Kind = "REMOVED"
	}
	return c
}

var pointerEscaper = strings.NewReplacer("~", "~0", "/", "~1")

// appendChanges splits the change of an object into the changes of its fields. Either side of whole
// may be nil. Snapshots are canonical JSON, so values are compared as bytes and no number is
// rounded.
func appendChanges(changes []change, whole change) []change {
	start, before, after := len(changes), fields(whole.Before), fields(whole.After)
	keys := slices.AppendSeq(slices.Collect(maps.Keys(before)), maps.Keys(after))
	slices.Sort(keys)
	for _, key := range slices.Compact(keys) {
		if bytes.Equal(before[key], after[key]) {
			continue
		}
		c := newChange(whole.Path+"/"+pointerEscaper.Replace(key), before[key], after[key])
		if c.Kind == "CHANGED" && c.Before[0] == '{' && c.After[0] == '{' && strings.Count(c.Path, "/") < maxChangeDepth && len(c.Path) < maxChangePath {
			changes = appendChanges(changes, c)
		} else {
			changes = append(changes, c)
		}
		if len(changes)-start > maxChanges {
			return append(changes[:start], whole)
		}
	}
	return changes
}

// fields returns an object's members, and none for an absent snapshot.
func fields(object json.RawMessage) map[string]json.RawMessage {
	var members map[string]json.RawMessage
	if json.Unmarshal(object, &members) != nil {
		return nil
	}
	return members
}
