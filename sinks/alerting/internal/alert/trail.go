package alert

import (
	"encoding/json"
	"maps"
	"slices"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
)

// impersonalFields are the fields of a group whose values never identify a customer.
var impersonalFields = []string{
	"storeId", "action", "targetType", "serviceName", "actorType", "outcome", "severity", "category", "dataClass", "grantedRoles",
}

// ForTrail returns the members of the alert's JSON for auditpipe's own trail, which erasure does not
// search. Every value that may identify a customer is left out. Three members are added: "withheld"
// names the fields of the group that were left out, "spansStores" says whether the alert's events
// may be in several stores, and "link" has the parameters of a link to those events.
func (a *Alert) ForTrail() map[string]any {
	safe := *a
	safe.TargetID, safe.URL, safe.Group = "", "", map[string]string{}
	if a.ActorType != string(event.ActorStaff) && a.ActorType != string(event.ActorSystem) {
		safe.ActorID = ""
	}
	withheld := []string{}
	for _, field := range slices.Sorted(maps.Keys(a.Group)) {
		if value := a.Group[field]; value == "" || value == safe.ActorID || slices.Contains(impersonalFields, field) {
			safe.Group[field] = value
		} else {
			withheld = append(withheld, field)
		}
	}
	summarised := safe
	if safe.ActorID != a.ActorID {
		summarised.ActorID = "(withheld)"
	}
	summarised.Summarise()
	safe.Summary = summarised.Summary
	if len(withheld) > 0 {
		// The id is a hash of the group's values, against which a guess of them could be confirmed.
		safe.ID = uuid.Nil
		content, _ := json.Marshal(safe) // an alert always marshals
		safe.ID = uuid.NewSHA1(uuid.Nil, content)
	}

	var members map[string]any
	content, _ := json.Marshal(safe)
	_ = json.Unmarshal(content, &members) // it is a JSON object
	link := map[string]string{}
	for name, values := range safe.linkQuery() {
		link[name] = values[0]
	}
	members["withheld"], members["spansStores"], members["link"] = withheld, a.spansStores(), link
	return members
}
