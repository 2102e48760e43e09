package quarantine

import (
	"encoding/base64"
	"errors"
	"strconv"
	"testing"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/ingest/publish"
)

var mended = Retrier{Mend: Mend{Store: "home"}}

func quarantined(value, reason string) (q database.Quarantined) {
	q.Record.Value, q.Refusal = []byte(value), event.Refusal{Reason: reason}
	return q
}

func TestAStoreMovesANamedEventOnlyIfTheNameWasRefused(t *testing.T) {
	for reason, want := range map[string]string{"bad_store_id": "home", database.ReasonConflict: "acme"} {
		if e, err := mended.decode(quarantined(`{"storeId":"acme","action":"A"}`, reason)); err != nil || e.StoreName() != want {
			t.Errorf("%s gave %v, %v", reason, e, err)
		}
	}
}

func TestAStoreMendsAnEventInAnyEnvelope(t *testing.T) {
	const text, protobuf = `{"storeId":"null","action":"A"}`, "\x2a\x01A"
	for _, value := range []string{
		text, protobuf, "\ufeff" + text, "\x00\x00\x00\x00\x07" + text, strconv.Quote(text), `{"schema":null,"payload":` + text + `}`,
		`{"specversion":"1.0","id":"1","data":` + text + `}`,
		`{"specversion":"1.0","id":"1","data_base64":"` + base64.StdEncoding.EncodeToString([]byte(protobuf)) + `"}`,
	} {
		record := quarantined(value, "bad_store_id")
		if _, err := new(Retrier).decode(record); err == nil {
			t.Errorf("%q passed without a store", value)
		}
		if e, err := mended.decode(record); err != nil || e.StoreName() != mended.Mend.Store || e.Action != "A" {
			t.Errorf("%q gave %v, %v", value, e, err)
		}
	}
	own := uuid.New()
	if e, err := mended.decode(quarantined(`{"storeId":"`+own.String()+`","action":"A"}`, "bad_store_id")); err != nil || e.StoreID != own {
		t.Errorf("an event with a store of its own gave %v, %v", e, err)
	}
}

func TestARetryBringsBackNoAddressOfAnErasedCustomer(t *testing.T) {
	value := strconv.Quote(`{"action":"A","actorType":"CUSTOMER","actorId":"****","ipAddress":"198.51.100.23","userAgent":"curl"}`)
	e, err := mended.decode(quarantined(value, "undecodable"))
	if err != nil || e.ActorID != event.Anonymised || e.IPAddress+e.UserAgent != "" {
		t.Errorf("got %v, %v", e, err)
	}
}

func TestARetryCannotMoveAnEventIntoTheOwnStore(t *testing.T) {
	for _, mend := range []Mend{{Store: "auditpipe"}, {Value: []byte(`{"storeId":"auditpipe","action":"A"}`)}} {
		if err := (&Retrier{Mend: mend}).Retry(t.Context(), quarantined(`{"action":"A"}`, "no_store_id")); !errors.Is(err, publish.ErrReservedStore) {
			t.Errorf("got %v", err)
		}
	}
}
