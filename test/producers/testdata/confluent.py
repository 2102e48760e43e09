"""Frame an event in each of Confluent's ways, and print its id.

The serializer is the real one. The registry is the library's own mock.
"""

import os
import uuid
from typing import Any

import events_pb2  # type: ignore[import-not-found, unused-ignore]
from confluent_kafka import Producer
from confluent_kafka.schema_registry import (
    SchemaRegistryClient,
    header_schema_id_serializer,
    topic_subject_name_strategy,
)
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext


def send(producer: Producer, topic: str, message: Any, in_header: bool) -> None:
    settings: dict[str, Any] = {"subject.name.strategy": topic_subject_name_strategy}
    if in_header:
        settings["schema.id.serializer"] = header_schema_id_serializer
    registry = SchemaRegistryClient.new_client({"url": "mock://"})
    serializer: Any = ProtobufSerializer
    headers: list[tuple[str, str | bytes | None]] = []
    context = SerializationContext(topic, MessageField.VALUE, headers)
    value = serializer(type(message), registry, settings)(message, context)
    assert bool(headers) == in_header and (value[0] == 0) != in_header, "not the framing that was asked for"
    producer.produce(topic, value=value, headers=headers)


def main() -> None:
    producer = Producer({"bootstrap.servers": os.environ["KAFKA_BROKERS"]})
    for case, in_header in (("prefix", False), ("header", True)):
        event = events_pb2.AuditEvent(
            event_id=str(uuid.uuid4()),
            store_id=os.environ["STORE_ID"],
            actor_id="anna",
            actor_type=events_pb2.ACTOR_TYPE_STAFF,
            action="PRODUCT_UPDATED",
            target_type="PRODUCT",
            target_id="sku-17",
            service_name="confluent",
        )
        event.occurred_at.GetCurrentTime()
        event.before_state.update({"name": "Café mug", "price": 14.95})
        event.after_state.update({"name": "Café mug", "price": 12.5})
        send(producer, "audit.event", event, in_header)
        print(event.event_id)
        # The second message of the file has other message indexes.
        request = events_pb2.CustomerErasureRequested(customer_id="kim", request_id=f"confluent-{case}")
        send(producer, "customer.erasure_requested", request, in_header)
    assert producer.flush(100) == 0


if __name__ == "__main__":
    main()
