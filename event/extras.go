package event

import (
	"bytes"
	"slices"
	"strconv"

	"github.com/auditpipe/auditpipe/internal/eventfield"
	"github.com/auditpipe/auditpipe/internal/platform/jsonscan"
)

// Extras are the JSON members and CloudEvent attributes that have no field in
// the contract. They are kept in the event's metadata.

// addExtra notes a member whose value is valid JSON.
func (m *message) addExtra(key, value []byte) {
	if !jsonscan.IsAbsent(value) {
		m.extras = joinMember(m.extras, key, value)
	}
}

// joinMember appends a member to a comma-separated list of JSON members.
func joinMember(members, key, value []byte) []byte {
	if len(members) > 0 {
		members = append(members, ',')
	}
	return append(append(jsonscan.AppendQuoted(members, key), ':'), value...)
}

func inBraces(members []byte) []byte { return slices.Concat([]byte("{"), members, []byte("}")) }

// keepExtras returns metadata with the extras added. If an extra has the key of a
// metadata member but another value, the member stays and the extra's key gets a
// suffix such as "~2".
func (d *decoder) keepExtras(metadata []byte, mask *masker) []byte {
	extras, wasCut := cutJSON(inBraces(d.extras))
	if wasCut {
		d.repairs.add(eventfield.Metadata, problemTooMany, "")
	}
	mask.learn(extras)
	extras = d.applyRulesToExtras(extras)
	extras = appendMapped(nil, &jsonscan.Scanner{Text: extras}, "", 1, func(name, text string) string {
		masked := mask.member(name, text)
		if masked != text {
			d.repairs.add(eventfield.Metadata, problemMasked, "")
		}
		return masked
	})
	var members []byte
	values, uses := map[string][]byte{}, map[string]int{}
	add := func(sent, value []byte) {
		key := string(sent)
		for values[key] != nil {
			if bytes.Equal(values[key], value) {
				return
			}
			uses[string(sent)]++
			key = string(sent) + "~" + strconv.Itoa(uses[string(sent)]+1)
		}
		values[key], members = value, joinMember(members, []byte(key), value)
	}
	// Both objects are known to be valid JSON, and absent metadata has no members.
	_ = jsonscan.EachMember(metadata, add)
	_ = jsonscan.EachMember(extras, add)

	// The merged object goes through the snapshot writer, so that it gets the same
	// repairs and limits as any snapshot.
	wire := d.appendSnapshot(nil, eventfield.Metadata, inBraces(members))
	field := walk(wire, whole(wire))
	field.next()
	return d.snapshots.append(nil, wire, eventfield.Metadata, []span{field.data})
}
