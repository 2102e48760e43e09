import com.google.protobuf.Message;
import com.google.protobuf.util.JsonFormat;
import io.apicurio.registry.resolver.ParsedSchema;
import io.apicurio.registry.resolver.SchemaLookupResult;
import io.apicurio.registry.resolver.SchemaResolver;
import io.apicurio.registry.resolver.data.Record;
import io.apicurio.registry.serde.protobuf.ProtobufKafkaSerializer;
import io.apicurio.registry.serde.protobuf.ProtobufSchemaParser;
import io.shopstar.audit.v1.AuditEvent;
import io.shopstar.audit.v1.CustomerErasureRequested;
import java.lang.reflect.Proxy;
import java.time.Instant;
import java.util.Arrays;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.header.internals.RecordHeaders;
import org.apache.kafka.common.serialization.ByteArraySerializer;

/**
 * Frames an event in each of Apicurio's ways, and prints its id. The serializer is the real one. A
 * stand-in answers for the registry.
 */
public class Apicurio {
  static final List<Map<String, Object>> FRAMINGS =
      List.of(
          Map.of(),
          Map.of("apicurio.registry.headers.enabled", true),
          Map.of("apicurio.registry.id-handler", "io.apicurio.registry.serde.Legacy8ByteIdHandler"),
          Map.of("apicurio.registry.serde.send-type-ref", false),
          Map.of("apicurio.registry.serde.send-indexes", true),
          Map.of("apicurio.registry.serde.send-type-ref", false, "apicurio.registry.serde.send-indexes", true));

  public static void main(String[] args) throws Exception {
    var prefixes = new HashSet<String>();
    Map<String, Object> settings = Map.of("bootstrap.servers", System.getenv("KAFKA_BROKERS"));
    try (var producer = new KafkaProducer<>(settings, new ByteArraySerializer(), new ByteArraySerializer())) {
      for (int i = 0; i < FRAMINGS.size(); i++) {
        var builder = AuditEvent.newBuilder();
        JsonFormat.parser().merge("""
            {"eventId": "%s", "storeId": "%s", "occurredAt": "%s", "actorId": "anna", "actorType": "ACTOR_TYPE_STAFF",
             "action": "PRODUCT_UPDATED", "targetType": "PRODUCT", "targetId": "sku-17", "serviceName": "apicurio",
             "beforeState": {"name": "Caf\u00e9 mug", "price": 14.95}, "afterState": {"name": "Caf\u00e9 mug", "price": 12.5}}
            """.formatted(UUID.randomUUID(), System.getenv("STORE_ID"), Instant.now()), builder);
        var event = builder.build();
        var record = frame("audit.event", event, FRAMINGS.get(i));
        if (!prefixes.add(Arrays.toString(Arrays.copyOf(record.value(), record.value().length - event.getSerializedSize())))) {
          throw new AssertionError(FRAMINGS.get(i) + " gave a framing that was already tested");
        }
        producer.send(record).get();
        System.out.println(event.getEventId());
        var request = CustomerErasureRequested.newBuilder().setCustomerId("kim").setRequestId("apicurio-" + i);
        producer.send(frame("customer.erasure_requested", request.build(), FRAMINGS.get(i))).get();
      }
    }
  }

  @SuppressWarnings({"unchecked", "rawtypes"})
  static ProducerRecord<byte[], byte[]> frame(String topic, Message message, Map<String, Object> framing) {
    var parser = new ProtobufSchemaParser<Message>();
    var registry =
        (SchemaResolver)
            Proxy.newProxyInstance(
                SchemaResolver.class.getClassLoader(),
                new Class<?>[] {SchemaResolver.class},
                (self, method, arguments) ->
                    switch (method.getName()) {
                      case "resolveSchema" ->
                          SchemaLookupResult.builder()
                              .parsedSchema((ParsedSchema) parser.getSchemaFromData((Record) arguments[0]))
                              .contentId(7)
                              .globalId(7)
                              .build();
                      case "getSchemaParser" -> parser;
                      default -> null;
                    });
    var settings = new HashMap<>(framing);
    settings.put("apicurio.registry.url", "http://127.0.0.1:1/apis/registry/v3");
    settings.put("apicurio.registry.serde.validation-enabled", false);
    var serializer = new ProtobufKafkaSerializer<Message>(registry);
    serializer.configure(settings, false);
    var headers = new RecordHeaders();
    byte[] value = serializer.serialize(topic, headers, message);
    return new ProducerRecord<>(topic, null, (byte[]) null, value, headers);
  }
}
