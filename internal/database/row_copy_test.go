package database

import (
	"fmt"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/ledger"
)

// BenchmarkEncodeRows measures the COPY encoder, with its hashing, on 1,000 events.
func BenchmarkEncodeRows(b *testing.B) {
	snapshot := []byte(`{"sku":"MUG-20417","name":"Stoneware mug, large","size":{"unit":"cm","height":11},"price":12.5,"stock":140,"status":"ACTIVE"}`)
	events := make([]*event.Event, 1000)
	for i := range events {
		events[i] = &event.Event{
			ID: uuid.New(), StoreID: uuid.New(), OccurredAt: time.Now(), ActorID: uuid.NewString(), ActorType: event.ActorStaff,
			Action: "PRODUCT_UPDATED", TargetType: "PRODUCT", TargetID: uuid.NewString(), ServiceName: "catalog-service",
			Category: event.CategoryMutation, BeforeState: snapshot, AfterState: snapshot,
		}
	}
	for _, format := range []ledger.Format{ledger.Format1, ledger.Format2} {
		b.Run(fmt.Sprint("format ", format), func(b *testing.B) {
			var data encodedBatch
			b.ReportAllocs()
			for b.Loop() {
				data.encodeRows(events, format)
			}
		})
	}
}
