package event_test

import (
	"fmt"

	"github.com/auditpipe/auditpipe/event"
)

func ExampleDecode() {
	e, err := event.Decode(event.Record{Value: []byte(`{
		"event_id": "0B9D7C1E-52F4-4C57-9A0E-3F6B1D2C8E41",
		"store_id": "7f3e2a10-9c4b-4d6e-8f21-5a0b1c2d3e4f",
		"actor_id": "anna", "actor_type": "ACTOR_TYPE_STAFF",
		"action": "product.updated",
		"occurred_at": "2026-03-01T10:30:00.123456789+01:00",
		"after_state": {"price": 1.50, "sku": 12345678901234567890, "tags": ["a", {"b": null}]}
	}`)})
	if err != nil {
		fmt.Println(err)
		return
	}
	fmt.Println(e.ID, e.ActorType, e.Action, e.OccurredAt)
	fmt.Println(string(e.AfterState))
	fmt.Println(e.Repairs)
	// Output:
	// 0b9d7c1e-52f4-4c57-9a0e-3f6b1d2c8e41 STAFF PRODUCT_UPDATED 2026-03-01 09:30:00.123456 +0000 UTC
	// {"sku":"12345678901234567890","tags":["a",{"b":null}],"price":1.5}
	// [{action not_snake_case product.updated}]
}
