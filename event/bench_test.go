package event_test

import (
	"testing"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/gen/auditv1"
)

// typical is about 720 bytes, with two snapshots of nine fields.
func typical() []byte {
	snapshot := func(price float64) map[string]any {
		return map[string]any{
			"name": "Stoneware mug, large", "sku": "MUG-20417", "status": "ACTIVE", "currency": "EUR", "price": price, "stock": 140,
			"visible": true, "tags": []any{"kitchen", "gift"}, "size": map[string]any{"height": 11, "unit": "cm"},
		}
	}
	m := sample()
	return must(proto.MarshalOptions{Deterministic: true}.Marshal(&auditv1.AuditEvent{
		EventId: eventID, StoreId: storeID, ActorId: customerID, ActorType: m.ActorType, Action: "PRODUCT_UPDATED",
		TargetType: "PRODUCT", TargetId: eventID, ServiceName: "catalog-service", TraceId: m.TraceId, OccurredAt: m.OccurredAt,
		BeforeState: object(snapshot(14.95)), AfterState: object(snapshot(12.5)),
	}))
}

func BenchmarkDecode(b *testing.B) {
	asJSON := must(event.Decode(record(typical()))).AppendJSON(nil)
	for name, r := range map[string]event.Record{"protobuf": record(typical()), "JSON": record(asJSON)} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			b.SetBytes(int64(len(r.Value)))
			for b.Loop() {
				must(event.Decode(r))
			}
		})
	}
}

// BenchmarkProtobufGo is the baseline for Decode.
func BenchmarkProtobufGo(b *testing.B) {
	value := typical()
	b.ReportAllocs()
	for b.Loop() {
		var m auditv1.AuditEvent
		if err := proto.Unmarshal(value, &m); err != nil {
			b.Fatal(err)
		}
		must(protojson.Marshal(m.BeforeState))
		must(protojson.Marshal(m.AfterState))
	}
}

func BenchmarkAppendJSON(b *testing.B) {
	e := must(event.Decode(record(typical())))
	var text []byte
	b.ReportAllocs()
	for b.Loop() {
		text = e.AppendJSON(text[:0])
	}
}

func BenchmarkAppendCanonical(b *testing.B) {
	snapshot := must(event.Decode(record(typical()))).AfterState
	var text []byte
	b.ReportAllocs()
	for b.Loop() {
		text = must(event.AppendCanonical(text[:0], snapshot))
	}
}
