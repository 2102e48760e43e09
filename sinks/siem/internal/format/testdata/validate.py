"""Reads the golden files with other people's validators and parsers."""

import json
from pathlib import Path

import pycef  # type: ignore[import-untyped]
from cloudevents.core.formats.json import JSONFormat
from cloudevents.core.v1.event import CloudEvent
from jsonschema import Draft202012Validator  # type: ignore[import-untyped]
from ocsf_json_schema import (  # type: ignore[import-untyped]
    OcsfJsonSchemaEmbedded,
    get_ocsf_schema,
)


def lines(name: str) -> list[str]:
    return (Path(__file__).parent / name).read_text("utf-8").split("\n")[:-1]


EVENTS = [json.loads(line) for line in lines("events.ndjson")]


def check_ocsf() -> int:
    records = [json.loads(line) for line in lines("ocsf.golden")]
    schema = OcsfJsonSchemaEmbedded(get_ocsf_schema(records[0]["metadata"]["version"]))
    name = schema.lookup_class_name_from_uid(records[0]["class_uid"])
    validator = Draft202012Validator(schema.get_class_schema(name, []))
    for record, event in zip(records, EVENTS, strict=True):
        validator.validate(record)
        assert record["metadata"]["uid"] == event["eventId"]
        assert not validator.is_valid({**record, "src_endpoint": {}})
    return len(records)


def check_cloudevents() -> int:
    records = lines("cloudevents.golden")
    for line, event in zip(records, EVENTS, strict=True):
        record = JSONFormat().read(CloudEvent, line)
        assert record.get_id() == event["eventId"]
        assert record.get_data() == event
    return len(records)


def check_cef() -> int:
    checked = 0
    for line, event in zip(lines("cef.golden"), EVENTS, strict=True):
        if "\\" in line:  # pycef does not undo escapes
            continue
        record = pycef.parse(line)
        assert record["externalId"] == event["eventId"]
        assert record["storeId"] == event["storeId"]
        assert record["act"] == record["Name"] == event["action"]
        checked += 1
    return checked


print("ocsf", check_ocsf())
print("cloudevents", check_cloudevents())
print("cef", check_cef())
