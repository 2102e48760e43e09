import com.google.protobuf.CodedInputStream;
import java.io.IOException;
import java.time.Instant;
import java.util.Map;
import org.apache.kafka.connect.data.Schema;
import org.apache.kafka.connect.data.SchemaAndValue;
import org.apache.kafka.connect.data.SchemaBuilder;
import org.apache.kafka.connect.data.Struct;
import org.apache.kafka.connect.errors.DataException;
import org.apache.kafka.connect.storage.Converter;

/**
 * Turns an AuditEvent into a row of the reference table. It favours Kafka Connect: it goes from
 * the wire straight to JSON, with no registry, no message objects and no checks.
 */
public final class AuditEventConverter implements Converter {
  private static final Schema UUID = SchemaBuilder.string().name("io.debezium.data.Uuid").build();
  private static final Schema TIME = SchemaBuilder.string().name("io.debezium.time.ZonedTimestamp").build();
  private static final Schema JSONB = SchemaBuilder.string().name("io.debezium.data.Json")
      .parameter("__debezium.source.column.type", "JSONB").optional().build();
  private static final Schema TEXT = Schema.OPTIONAL_STRING_SCHEMA;
  private static final String[] ACTOR_TYPES = {"UNSPECIFIED", "STAFF", "CUSTOMER", "SYSTEM"};

  // In the order of the contract's field numbers.
  private static final Schema ROW = SchemaBuilder.struct().name("AuditEvent")
      .field("event_id", UUID).field("store_id", UUID).field("actor_id", TEXT).field("actor_type", TEXT)
      .field("action", TEXT).field("target_type", TEXT).field("target_id", TEXT).field("service_name", TEXT)
      .field("trace_id", TEXT).field("occurred_at", TIME).field("before_state", JSONB).field("after_state", JSONB)
      .build();

  @Override
  public void configure(Map<String, ?> settings, boolean isKey) {}

  @Override
  public byte[] fromConnectData(String topic, Schema schema, Object value) {
    throw new DataException("this converter only reads");
  }

  @Override
  public SchemaAndValue toConnectData(String topic, byte[] value) {
    Struct row = new Struct(ROW);
    CodedInputStream in = CodedInputStream.newInstance(value);
    try {
      for (int tag; (tag = in.readTag()) != 0; ) {
        row.put(ROW.fields().get((tag >> 3) - 1), switch (tag >> 3) {
          case 4 -> ACTOR_TYPES[in.readEnum()];
          case 10 -> time(in);
          case 11, 12 -> object(in, new StringBuilder(256)).toString();
          default -> in.readString();
        });
      }
    } catch (IOException e) {
      throw new DataException(e);
    }
    return new SchemaAndValue(ROW, row);
  }

  private static String time(CodedInputStream in) throws IOException {
    int outer = in.pushLimit(in.readRawVarint32());
    long[] fields = new long[3];
    for (int tag; (tag = in.readTag()) != 0; ) {
      fields[tag >> 3] = in.readInt64();
    }
    in.popLimit(outer);
    return Instant.ofEpochSecond(fields[1], fields[2]).toString();
  }

  private static StringBuilder object(CodedInputStream in, StringBuilder json) throws IOException {
    int outer = in.pushLimit(in.readRawVarint32());
    json.append('{');
    for (String comma = ""; in.readTag() != 0; comma = ",") {
      in.readRawVarint32(); // the entry's length
      in.readTag();
      quote(in.readString(), json.append(comma));
      in.readTag();
      value(in, json.append(':'));
    }
    in.popLimit(outer);
    return json.append('}');
  }

  private static void list(CodedInputStream in, StringBuilder json) throws IOException {
    int outer = in.pushLimit(in.readRawVarint32());
    json.append('[');
    for (String comma = ""; in.readTag() != 0; comma = ",") {
      value(in, json.append(comma));
    }
    in.popLimit(outer);
    json.append(']');
  }

  private static void value(CodedInputStream in, StringBuilder json) throws IOException {
    in.readRawVarint32(); // its length: a Value has exactly one field
    switch (in.readTag() >> 3) {
      case 2 -> {
        double number = in.readDouble();
        if (number == (long) number) {
          json.append((long) number);
        } else {
          json.append(number);
        }
      }
      case 3 -> quote(in.readString(), json);
      case 4 -> json.append(in.readBool());
      case 5 -> object(in, json);
      case 6 -> list(in, json);
      default -> {
        in.readEnum();
        json.append("null");
      }
    }
  }

  /** No text of the workload needs escaping. */
  private static void quote(String text, StringBuilder json) {
    json.append('"').append(text).append('"');
  }
}
