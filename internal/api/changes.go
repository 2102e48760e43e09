package api

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
	"strings"
)

// change is one field that differs between an event's snapshots.
type change struct {
	Path   string          `json:"path"` // an RFC 6901 JSON Pointer
	Kind   string          `json:"kind"`
	Before json.RawMessage `json:"before,omitempty"`
	After  json.RawMessage `json:"after,omitempty"`
}

// Past these limits an object is one value. Each level is parsed again, and
// each change repeats its whole path.
const (
	maxChangeDepth = 16
	maxChangePath  = 256
)

func addChanges(items []item) {
	for i := range items {
		items[i].added.Changes = appendChanges([]change{}, "", items[i].event.BeforeState, items[i].event.AfterState)
	}
}

var pointerEscaper = strings.NewReplacer("~", "~0", "/", "~1")

// appendChanges compares two objects, either of which may be nil. Snapshots are
// canonical, so equal values are equal bytes, and no number is rounded.
func appendChanges(changes []change, path string, beforeObject, afterObject json.RawMessage) []change {
	before, after := fields(beforeObject), fields(afterObject)
	keys := slices.AppendSeq(slices.Collect(maps.Keys(before)), maps.Keys(after))
	slices.Sort(keys)
	for _, key := range slices.Compact(keys) {
		c := change{Path: path + "/" + pointerEscaper.Replace(key), Kind: "CHANGED", Before: before[key], After: after[key]}
		switch {
		case bytes.Equal(c.Before, c.After):
			continue
		case c.Before == nil:
			c.Kind = "ADDED"
		case c.After == nil:
			c.Kind = "REMOVED"
		case c.Before[0] == '{' && c.After[0] == '{' && strings.Count(c.Path, "/") < maxChangeDepth && len(c.Path) < maxChangePath:
			changes = appendChanges(changes, c.Path, c.Before, c.After)
			continue
		}
		changes = append(changes, c)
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
