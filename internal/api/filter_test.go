package api

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/auditpipe/auditpipe/event"
)

func TestAFilterWithAnOperatorIsRefusedRatherThanMisread(t *testing.T) {
	f := newFixture(t, Settings{})
	f.insert(newEvent(march, func(e *event.Event) {
		e.ServiceName, e.TraceID, e.CorrelationID, e.ImpersonatedBy, e.IPAddress = "shop", "t1", "c1", "ada", "10.0.0.1"
	}))
	for name, value := range map[string]string{
		"action": "PRODUCT_UPDATED", "targetType": "PRODUCT", "actorId": "staff-1", "targetId": "p1", "serviceName": "shop",
		"traceId": "t1", "correlationId": "c1", "actorType": "STAFF", "category": "MUTATION", "outcome": "DENIED", "severity": "INFO",
		"impersonatedBy": "ada", "ipAddress": "10.0.0.1",
	} {
		typed := []string{"!" + value, "-" + value, " −" + value, "~" + value, "^" + value, "!=" + value, "<>" + value, "NOT " + value, "not:" + value,
			value + "*", "*" + value, value + "%", "*", value + "|X", value + " OR X", value + ";X", value + ",-X"}
		if name == "action" {
			typed = append(typed, `"!`+value+`"`, "[-"+value+"]", "-", "...")
		}
		for _, text := range typed {
			f.expectProblem(f.get(admin, "audit-events"+ours+"&"+name+"="+url.QueryEscape(text)), http.StatusBadRequest, name)
		}
	}
	for _, path := range []string{"audit-events/tail", "audit-events/counts", "audit-events/facets", "audit-events/export"} {
		f.expectProblem(f.get(admin, path+ours+"&action=!PRODUCT_UPDATED"), http.StatusBadRequest, "action")
		f.expectProblem(f.get(admin, path+ours+"&actorId=!staff-1"), http.StatusBadRequest, "actorId")
	}
	f.expectProblem(f.get(admin, "audit-events?storeId=*&actorId=!staff-1"), http.StatusBadRequest, "actorId")
	f.expectProblem(f.get(admin, "audit-events"+ours+"&action!=PRODUCT_UPDATED"), http.StatusBadRequest, "action!")
}

func TestAValueThatOnlyLooksLikeAnOperatorIsFound(t *testing.T) {
	f := newFixture(t, Settings{})
	for _, id := range []string{"-1001234", "!room:example.com", "auth0|42", "cn=ada,ou=staff", "/files/*", "100%"} {
		e := f.insert(newEvent(march, func(e *event.Event) { e.ActorID, e.ServiceName = id, id }))[0]
		f.expect("audit-events"+ours+"&actorId="+url.QueryEscape(id)+"&serviceName="+url.QueryEscape(id), e)
		f.expect("audit-events" + ours + "&to=2020-01-01&actorId=" + url.QueryEscape(id))
	}
	for _, absent := range []string{"-77", "auth0|43", "cn=bob,ou=staff"} {
		f.expect("audit-events" + ours + "&actorId=" + url.QueryEscape(absent))
	}
	e := f.insert(newEvent(march, func(e *event.Event) { e.Action = "NOT_FOUND_OR_GONE" }))[0]
	for _, action := range []string{"NOT_FOUND_OR_GONE", "not-found-or-gone", "notFoundOrGone", `["not.found.or.gone"]`} {
		f.expect("audit-events"+ours+"&action="+url.QueryEscape(action), e)
	}
}
