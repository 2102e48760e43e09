package bridge

import (
	"strings"
	"testing"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/decoding/ownstore"
)

func TestAMessageForTheOwnStoreGoesToTheQuarantine(t *testing.T) {
	for _, store := range []string{ownstore.Name, ownstore.ID.String()} {
		m := entry("audit.events", `{"tenant_id":"`+store+`","action":"updated"}`)
		p := newPendingRecord(viaRedis, &m)
		if e, err := event.Decode(event.Record{Value: p.value}); err == nil || !strings.Contains(p.refusal, "is reserved") {
			t.Errorf("%s gave %v, and the refusal %q", store, e, p.refusal)
		}
	}
}
