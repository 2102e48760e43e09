package event_test

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/auditpipe/auditpipe/event"
)

func TestAnExportedListOfRemovedFieldsIsReadBack(t *testing.T) {
	for _, c := range []struct{ members, removed, metadata string }{
		{`"actorType":"CUSTOMER","actorId":"ANONYMISED","targetId":"","removed":["actorId","targetId","afterState","repairs"]`, "actorId targetId afterState repairs", ""},
		{`"actorType":"SYSTEM","removed":["metadata","reason","reason"]`, "reason metadata", ""},
		{`"actorType":"STAFF","actorId":"ANONYMISED","removed":["actorId","ipAddress"]`, "ipAddress", ""},
		{`"actorType":"SYSTEM","removed":["metadata","actorRoles"],"own":1`, "actorRoles", `{"own":1}`},
		// These members are the producer's own.
		{`"actorType":"SYSTEM","removed":["reason"],"reason":"still here"`, "", `{"removed":["reason"]}`},
		{`"actorType":"SYSTEM","removed":["reason","action"]`, "", `{"removed":["reason","action"]}`},
		{`"actorType":"SYSTEM","removed":[]`, "", `{"removed":[]}`},
		{`"actorType":"SYSTEM","removed":true`, "", `{"removed":true}`},
	} {
		record := event.Record{Time: time.Now(), Value: []byte(`{"eventId":"0b9e7c52-3f0e-4d0a-9a57-6c1f3f1f8a10",
			"storeId":"7c1d0e5a-52b4-4a5e-8f0e-0d6a1c2b3e4f","occurredAt":"2026-03-01T00:00:00Z","action":"A",` + c.members + `}`)}
		e, err := event.Decode(record)
		if err != nil {
			t.Fatal(err)
		}
		if strings.Join(e.Removed, " ") != c.removed || string(e.Metadata) != c.metadata {
			t.Errorf("%s gave %s", c.members, e.AppendJSON(nil))
		}
		record.Value = e.AppendJSON(nil)
		if again, err := event.Decode(record); err != nil || !reflect.DeepEqual(again, e) {
			t.Errorf("%s came back as %+v, %v", record.Value, again, err)
		}
	}
}
