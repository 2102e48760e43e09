package demo

import (
	"fmt"
	"time"

	"github.com/google/uuid"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/auditpipe/auditpipe/gen/auditv1"
	"github.com/auditpipe/auditpipe/internal/decoding/ownstore"
	"github.com/auditpipe/auditpipe/internal/trail"
)

// Trail returns invented events of auditpipe's own trail, which say who read the shops'
// logs in the weeks before end. Each has "demo" in its metadata.
func Trail(end time.Time) (events []*auditv1.AuditEvent) {
	const auditor, analyst, contractor = "ingrid@auditors.example", "samir@security.example", "lee@contractor.example"
	addresses := map[string]string{auditor: "192.0.2.201", analyst: "192.0.2.202", contractor: "192.0.2.203"}
	busiest, other := StoreID(), profiles[1].entity().id
	for i, read := range []struct {
		daysAgo                     int
		actor, action, store, query string
	}{
		{20, auditor, trail.EventsExported, busiest, "proof=true"},
		{11, analyst, trail.EventsSearched, busiest, "outcome=DENIED"},
		{6, analyst, trail.EventsSearched, trail.AllStores, "search=*"},
		{5, auditor, trail.EventsSearched, busiest, "action=ORDER_REFUNDED"},
		{5, auditor, trail.EventsExported, busiest, "action=ORDER_REFUNDED&format=csv"},
		{4, auditor, trail.EventsExported, other, "format=csv"},
		{3, contractor, trail.EventsSearched, busiest, "actorType=CUSTOMER"},
		{3, contractor, trail.RequestRefused, busiest, "actorType=*"},
	} {
		at := end.UTC().Truncate(24*time.Hour).AddDate(0, 0, -read.daysAgo).Add(10*time.Hour + time.Duration(i)*433*time.Second)
		details := fields{"demo": true, "method": "oidc", "route": "/api/v1/audit-events/export", "query": read.query}
		e := &auditv1.AuditEvent{
			EventId: uuid.NewSHA1(uuid.NameSpaceURL, fmt.Appendf(nil, "urn:auditpipe:demo:trail:%d", at.Unix())).String(),
			StoreId: ownstore.Name, ServiceName: "auditpipe", OccurredAt: timestamppb.New(at),
			ActorId: read.actor, ActorType: auditv1.ActorType_ACTOR_TYPE_STAFF, IpAddress: addresses[read.actor],
			Action: read.action, TargetType: trail.TargetStore, TargetId: read.store,
			Outcome: auditv1.Outcome_OUTCOME_SUCCESS, Category: auditv1.Category_CATEGORY_ACTIVITY,
		}
		switch read.action {
		case trail.EventsSearched:
			details["route"] = "/api/v1/audit-events"
		case trail.RequestRefused:
			e.Outcome, e.Reason = auditv1.Outcome_OUTCOME_DENIED, "Forbidden"
		}
		e.Metadata = snapshot(details)
		events = append(events, e)
	}
	return events
}
