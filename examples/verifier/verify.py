#!/usr/bin/env python3
"""Checks an auditpipe export with proof, as docs/ledger-format.md describes it.

    pip install cryptography
    verify.py --public-key ledger.pub trail.ndjson

Exits with 0 if the file is intact, 1 if it is not, and 2 if it could not check.
"""

import argparse
import base64
import codecs
import gzip
import hashlib
import io
import json
import re
import sys
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, time
from decimal import Decimal
from pathlib import Path
from typing import Any, NoReturn, TypeVar

try:
    from cryptography.exceptions import InvalidSignature
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
except ImportError:
    print("could not check: run `pip install cryptography` first")
    sys.exit(2)

T = TypeVar("T")
Object = dict[str, Any]

MAX_LINE, MAX_VALUES, MAX_DEPTH = 64 << 20, 650_000, 128
ENTRY_SIZE = 56
ANONYMISED = "ANONYMISED"
HEADERS = ("auditpipe/v1/export", "auditpipe/v2/export")

ALWAYS = ("eventId", "storeId", "occurredAt", "actorId", "actorType", "action", "targetType", "targetId")
STRINGS = ("serviceName", "traceId", "outcome", "severity", "reason", "description", "category", "dataClass",
           "correlationId", "impersonatedBy", "ipAddress", "userAgent")
OBJECTS = ("beforeState", "afterState", "metadata")
LISTS = ("actorRoles", "repairs", "removed")

V1_PERSONAL = ("actorId", "ipAddress", "userAgent")
V1_FIXED = ("actorType", "action", "targetType", "targetId", "serviceName", "traceId", "outcome", "severity",
            "reason", "description", "category", "dataClass", "correlationId", "impersonatedBy", *OBJECTS)
V2_FIXED = ("actorType", "action", "targetType", "serviceName", "outcome", "severity", "category", "dataClass")
V2_REMOVABLE = ("actorId", "targetId", "traceId", "beforeState", "afterState", "reason", "description",
                "correlationId", "actorRoles", "impersonatedBy", "ipAddress", "userAgent", "metadata", "repairs")


class CannotCheck(Exception):
    """Nothing is known of the file. A ValueError, in contrast, means that it is not intact."""


def need(holds: object, problem: str) -> None:
    if not holds:
        raise ValueError(problem)


# Reading JSON


@dataclass
class Number:
    """A JSON number as it was written, since floating point would lose digits."""

    text: str


def unique(pairs: list[tuple[str, Any]]) -> Object:
    result = dict(pairs)
    need(len(result) == len(pairs), "an object has a member twice")
    return result


def not_json(word: str) -> NoReturn:
    raise ValueError(f"{word} is not JSON")


def chunks(path: str) -> Iterator[str]:
    """Yields the file's text in pieces, none of which ends inside a backslash escape."""
    with open(path, "rb") as file:
        data = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
        utf16 = data.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        # A byte that is not UTF-8 is kept, so that the header can be recognised. It cannot be hashed.
        with io.TextIOWrapper(data, "utf-16" if utf16 else "utf-8-sig", "surrogateescape") as text:
            while chunk := text.read(1 << 16):
                yield chunk + text.read((len(chunk) - len(chunk.rstrip("\\"))) % 2)


def split(pieces: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Yields the text before each outermost object with the object's own, and lastly what is left.

    It applies the limits, because parsed JSON takes many times the memory of its text.
    """
    held: list[str] = []
    before, size, depth, values, quoted = "", 0, 0, 0, False
    for chunk in pieces:
        start = 0
        for match in re.finditer(r'\\.|["{}\[\],]', chunk):
            token = match[0]
            quoted ^= token == '"'
            if quoted or token[0] in '"\\':
                continue
            if depth:
                depth += (token in "{[") - (token in "}]")
                values += token in "{[,"
                if depth > MAX_DEPTH or values > MAX_VALUES:
                    raise ValueError(f"over the limit of {MAX_DEPTH} levels or the limit of {MAX_VALUES} values")
                if not depth:
                    yield before, "".join([*held, chunk[start : match.end()]])
                    held, size, start = [], 0, match.end()
            elif token == "{":
                before = "".join([*held, chunk[start : match.start()]])
                held, size, start, depth, values = [], 0, match.start(), 1, 0
        held.append(chunk[start:])
        size += len(chunk) - start
        need(size <= MAX_LINE, "over the limit of 64 MiB")
    need(not depth, "the file stops inside an object")
    yield "".join(held), ""


def parse(text: str) -> Object:
    item = json.loads(text, object_pairs_hook=unique, parse_int=Number, parse_float=Number, parse_constant=not_json)
    return typed(item, dict, "the line")


def typed(item: object, kind: type[T], name: str) -> T:
    if not isinstance(item, kind):
        raise ValueError(f"{name} is missing or has the wrong type")  # noqa: TRY004 (the file is at fault)
    return item


def members(item: object, required: Iterable[str], optional: Iterable[str] = ()) -> Object:
    found = typed(item, dict, "an object")
    for name in required:
        need(name in found, f"{name} is missing")
    allowed = {*required, *optional}
    for name, member in found.items():
        need(name in allowed, f"the member {name[:40]!a} does not belong here")
        need(member is not None, f"{name} is null")
    return found


def whole(item: object, name: str) -> int:
    text = typed(item, Number, name).text
    need(re.fullmatch(r"[0-9]{1,19}", text), f"{name} is not a whole number")
    return int(text)


def b64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def binary(item: object, name: str, size: int | None = None) -> bytes:
    text = typed(item, str, name)
    need(len(text) % 4 == 0 and re.fullmatch(r"[A-Za-z0-9+/]*={0,2}", text), f"{name} is not base64")
    data = base64.b64decode(text)
    need(b64(data) == item, f"{name} is not base64")
    need(size in (None, len(data)), f"{name} does not have {size} bytes")
    return data


def uuid(item: object, name: str) -> bytes:
    text = typed(item, str, name)
    need(re.fullmatch(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", text), f"{name} is not a UUID in lower case")
    return bytes.fromhex(text.replace("-", ""))


def midnight(year: int, month: int, day: int = 1) -> int:
    """Returns Unix nanoseconds. Python lacks the years 0 and 10000, but the calendar repeats every 400."""
    days = (date(2000 + year % 400, month, day) - date(1970, 1, 1)).days + (year // 400 - 5) * 146_097
    return days * 86_400 * 10**9


def nanoseconds(text: str) -> int:
    """Reads any RFC 3339 time, so that one that was respelt can be told from one that was changed."""
    pattern = r"(\d{4})-(\d\d)-(\d\d)[Tt ](\d\d:\d\d:\d\d)(?:\.(\d{1,9}))?(?:[Zz]|([+-])(\d\d):?(\d\d))"
    match = re.fullmatch(pattern, text, re.ASCII)
    if not match:
        raise ValueError(f"{text[:40]!a} is not an RFC 3339 time")
    clock, zone = time.fromisoformat(match[4]), time(int(match[7] or 0), int(match[8] or 0))
    offset = (zone.hour * 60 + zone.minute) * (-1 if match[6] == "-" else 1)
    seconds = (clock.hour * 60 + clock.minute - offset) * 60 + clock.second
    fraction = int((match[5] or "").ljust(9, "0"))
    return midnight(int(match[1]), int(match[2]), int(match[3])) + seconds * 10**9 + fraction


# Hashes and signatures


def sha256(*parts: bytes) -> bytes:
    return hashlib.sha256(b"".join(parts)).digest()


def u32(n: int) -> bytes:
    return n.to_bytes(4, "big")


def framed(*parts: bytes) -> bytes:
    """Joins F of each part."""
    return b"".join(u32(len(part)) + part for part in parts)


class Tree:
    """An RFC 6962 tree that keeps only the roots of its complete subtrees."""

    def __init__(self) -> None:
        self.size = 0
        self.subtrees: list[bytes] = []

    def add(self, leaf: bytes) -> None:
        node, size = sha256(b"\0", leaf), self.size
        while size % 2:
            node, size = sha256(b"\1", self.subtrees.pop(), node), size // 2
        self.subtrees.append(node)
        self.size += 1

    def root(self) -> bytes:
        node = self.subtrees[-1] if self.subtrees else sha256()
        for left in reversed(self.subtrees[:-1]):
            node = sha256(b"\1", left, node)
        return node


class Key:
    def __init__(self, text: str) -> None:
        need(text.count("+") >= 2, "it is not NAME+ID+KEY")
        self.name, key_id, encoded = text.split("+", 2)
        data = binary(encoded, "its KEY", 33)
        self.id = sha256(self.name.encode(), b"\n", data)[:4]
        need(data[0] == 1 and key_id == self.id.hex(), "its ID does not match an Ed25519 key")
        self.key = Ed25519PublicKey.from_public_bytes(data[1:])

    def signed(self, text: str, signature: bytes) -> bool:
        """The signature starts with a key's ID."""
        if signature[:4] != self.id:
            return False
        try:
            self.key.verify(signature[4:], text.encode())
        except InvalidSignature:
            return False
        return True


def open_note(note: object, name: str, keys: list[Key]) -> str:
    """Returns the text of a trusted note."""
    text, _, signatures = typed(note, str, name).rpartition("\n\n")
    need(signatures.endswith("\n") and signatures.count("\n") <= 100, f"{name} is not a signed note")
    trusted = False
    for line in signatures[:-1].split("\n"):
        words = line.split(" ")
        need(len(words) == 3 and words[0] == "\u2014", f"{name} has a malformed signature line")
        signature = binary(words[2], "a signature")
        trusted |= any(key.name == words[1] and key.signed(text + "\n", signature) for key in keys)
    need(trusted, f"{name} is not signed by a trusted key")
    return text + "\n"


def check_seal(seal: object, keys: list[Key], *lines: str) -> None:
    need(seal is not None, "fields were removed without a seal")
    signature, text = binary(seal, "the seal", 68), "".join(line + "\n" for line in lines)
    need(any(key.signed(text, signature) for key in keys), "the seal is not signed by a trusted key")


# Events


def canonical(item: object) -> Iterator[str]:
    if isinstance(item, dict):
        yield "{"
        for i, key in enumerate(sorted(item, key=lambda key: (len(key.encode()), key.encode()))):
            yield ("," if i else "") + json.dumps(key, ensure_ascii=False) + ":"
            yield from canonical(item[key])
        yield "}"
    elif isinstance(item, list):
        yield "["
        for i, element in enumerate(item):
            yield "," if i else ""
            yield from canonical(element)
        yield "]"
    elif isinstance(item, Number):
        # PostgreSQL holds no number that needs a longer exponent.
        need(not re.search(r"[eE][+-]?0*[1-9][0-9]{6}", item.text), "a number is out of range")
        number = Decimal(item.text)
        yield format(number or number.copy_abs(), "f")
    else:
        yield json.dumps(item, ensure_ascii=False)


def value(event: Object, name: str) -> bytes:
    if name == "actorRoles":
        roles = event.get(name, [])
        return u32(len(roles)) + framed(*(role.encode() for role in roles))
    if name == "repairs":
        repairs = event.get(name, [])
        parts = (repair.get(part, "").encode() for repair in repairs for part in ("field", "problem", "sent"))
        return u32(len(repairs)) + framed(*parts)
    if name in OBJECTS and name in event:
        data = bytearray()
        for piece in canonical(event[name]):
            data += piece.encode()
            need(len(data) <= MAX_LINE, "with its numbers written out, the line is over the limit of 64 MiB")
        return bytes(data)
    return str(event.get(name, "")).encode()


def is_empty(event: Object, name: str) -> bool:
    return event.get(name, "") in ("", [])


def check_members(event: Object) -> None:
    members(event, (*ALWAYS, "ledger"), STRINGS + OBJECTS + LISTS)
    for name, member in event.items():
        typed(member, dict if name in (*OBJECTS, "ledger") else list if name in LISTS else str, name)
        need(name in ALWAYS or not is_empty(event, name), f"{name} is there but empty")
    for role in event.get("actorRoles", []):
        typed(role, str, "a role")
    for repair in event.get("repairs", []):
        for name, member in members(repair, ("field", "problem"), ("sent",)).items():
            typed(member, str, name)
        need(repair.get("sent") != "", "sent is there but empty")


def body_v1(event: Object, keys: list[Key]) -> bytes:
    ledger = members(event["ledger"], ("index", "entry"), ("salt", "commitment", "erasureSeal"))
    need("removed" not in event, "an event in format 1 has removed")
    personal = [value(event, name) for name in V1_PERSONAL]
    commitment = b""
    if "commitment" in ledger:
        commitment = binary(ledger["commitment"], "the commitment", 32)
        if "salt" in ledger:
            need("erasureSeal" not in ledger, "the event has both a salt and a seal")
            opened = sha256(framed(b"auditpipe/v1/commitment", binary(ledger["salt"], "the salt", 16), *personal))
            need(opened == commitment, "the customer's fields do not give the commitment")
        else:
            need(personal == [ANONYMISED.encode(), b"", b""], "an erased event names a customer")
            lines = "auditpipe/v1/erasure-seal", event["storeId"], event["eventId"], b64(commitment)
            check_seal(ledger.get("erasureSeal"), keys, *lines)
        personal = [b"", b"", b""]
    else:
        members(ledger, ("index", "entry"))
    fixed = (value(event, name) for name in V1_FIXED)
    head = framed(uuid(event["eventId"], "eventId"), commitment, *personal, *fixed)
    return head + value(event, "actorRoles") + value(event, "repairs")


def body_v2(event: Object, keys: list[Key]) -> bytes:
    ledger = event["ledger"]
    members(ledger, ("index", "entry", "format", "removal" if "removal" in ledger else "salt"))
    removed = event.get("removed", [])
    need(removed == [name for name in V2_REMOVABLE if name in removed], "removed is not removable fields in order")

    slots: dict[str, bytes] = {}
    if event["actorType"] == "STAFF":
        need("actorId" not in removed, "the actorId of STAFF was removed")
        slots["actorId"] = value(event, "actorId")
    for name in removed:
        gone = event[name] == ANONYMISED if name == "actorId" else is_empty(event, name)
        need(gone, f"{name} is removed but has a value")
        slots[name] = b"\0"
    salted = [name for name in V2_REMOVABLE if name not in slots and not is_empty(event, name)]

    if "removal" in ledger:
        removal = members(ledger["removal"], ("count", "commitments"), ("salts", "seal"))
        need(removal.get("salts") != {}, "salts is there but empty")
        salts = {name: binary(s, "a salt", 16) for name, s in members(removal.get("salts", {}), salted).items()}
        commitments = members(removal["commitments"], (), removed)
        slots |= {name: binary(c, "a commitment", 32) for name, c in commitments.items()}
        count = whole(removal["count"], "count")
        need(1 <= count <= len(commitments), "count does not fit the commitments")
        entry = b64(binary(ledger["entry"], "the entry", ENTRY_SIZE))
        lines = "auditpipe/v2/removal-seal", event["storeId"], entry, ",".join(removed), str(count)
        check_seal(removal.get("seal"), keys, *lines)
    else:
        salt = binary(ledger["salt"], "the salt", 16)
        need(salted or not any(salt), "the event has a salt that no field needs")
        salts = {name: sha256(framed(b"auditpipe/v2/salt", salt), name.encode())[:16] for name in salted}
    slots |= {name: sha256(framed(salts[name]), value(event, name)) for name in salted}

    fixed = (value(event, name) for name in V2_FIXED)
    removable = (slots.get(name, b"") for name in V2_REMOVABLE)
    return framed(b"auditpipe/v2/body", uuid(event["eventId"], "eventId"), *fixed, *removable)


# The export


class Export:
    def __init__(self, path: str, keys: list[Key]) -> None:
        self.keys = keys
        self.lines = self.read(path)
        self.line_number, self.events, self.erased = 1, 0, 0
        self.respelt = ""

    def read(self, path: str) -> Iterator[Object]:
        """Yields the objects, which may be one to a line, indented or in one JSON list."""
        opening = None
        for before, text in split(chunks(path)):
            self.line_number += before.count("\n")
            between = before.strip(" \t\n")
            if opening is None:
                opening = between
                if opening not in ("", "["):
                    raise CannotCheck("this is not an export with proof")
            else:
                need(between == (("," if text else "]") if opening else ""), "there is stray text between objects")
            if text:
                yield parse(text)
                self.line_number += text.count("\n")

    def next_line(self) -> Object:
        for line in self.lines:
            return line
        raise ValueError("the file stops before its end line")

    def read_time(self, line: Object, name: str, digits: int) -> int:
        text = typed(line[name], str, name)
        result = nanoseconds(text)
        need(result % 10 ** (9 - digits) == 0, f"{name} has more than {digits} digits in its fraction")
        if not self.respelt and not re.fullmatch(r".{10}T.{8}(\.[0-9]*[1-9])?Z", text):
            self.respelt = f"line {self.line_number}: a tool has rewritten {name} as {text}; use the original file"
        return result

    def check(self) -> None:
        months = self.check_header(self.next_line())
        line = self.next_line()
        for month in months:
            need(line.get("proof") == "month", f"the month {month} is missing")
            line = self.check_month(month, members(line, ("proof", "checkpoint"))["checkpoint"])
        need(line == {"proof": "end"}, "the end line should be here")
        need(next(self.lines, None) is None, "something follows the end line")
        # This comes last so that a respelt time cannot hide a change.
        if self.respelt:
            raise CannotCheck(self.respelt)

    def check_header(self, header: Object) -> list[str]:
        """Returns the months that the file must have."""
        self.version = header.get("proof")
        if self.version not in HEADERS and isinstance(self.version, str) and self.version.startswith("auditpipe/"):
            raise CannotCheck(f"the format {self.version[:40]!a} needs a newer verifier")
        if "proof" not in header and "ledger" not in header:
            raise CannotCheck("this is not an export with proof")
        need(self.version in HEADERS, "the header is missing")
        members(header, ("proof", "storeId", "months"), ("from", "to"))
        self.store, self.store_bytes = header["storeId"], uuid(header["storeId"], "storeId")
        self.start = self.read_time(header, "from", 9) if "from" in header else float("-inf")
        self.end = self.read_time(header, "to", 9) if "to" in header else float("inf")
        need(self.start <= self.end, "from is after to")
        print(f"store {self.store}, from {header.get('from', 'the beginning')} up to {header.get('to', 'the end')}")

        note = typed(header["months"], str, "months")
        if "\n\n" in note and "\u2014" not in note:
            raise CannotCheck("the file was saved in an encoding that lost characters; use the original file")
        origin, *months, _ = open_note(note, "the list of months", self.keys).split("\n")
        need(origin == f"auditpipe/v1/{self.store}/months", "the list of months is not this store's")
        need(months == sorted(set(months)), "the list of months is out of order")
        return [month for month in months if self.overlaps(month)]

    def overlaps(self, text: str) -> bool:
        need(re.fullmatch(r"[0-9]{4}-[0-9]{2}", text), "the list of months is malformed")
        year, month = int(text[:4]), int(text[5:])
        return midnight(year, month) < self.end and midnight(year + month // 12, month % 12 + 1) > self.start

    def check_month(self, month: str, note: object) -> Object:
        """Returns the first line after the month."""
        pattern = rf"auditpipe/v1/{self.store}/{month}(?:/([0-9]+))?\n([0-9]+)\n(.+)\ntime ([-0-9T:.Z]+)\n"
        checkpoint = re.fullmatch(pattern, open_note(note, "the checkpoint", self.keys))
        if not checkpoint:
            raise ValueError(f"this is not the store's checkpoint for {month}")
        accepted, size, root, signed = checkpoint.groups()

        tree = Tree()
        while "proof" not in (line := self.next_line()) or line["proof"] == "omitted":
            for entry in self.omitted(line) if "proof" in line else [self.event(line, tree.size)]:
                tree.add(b"\1" + self.store_bytes + entry)
        need(str(tree.size) == size, f"the month {month} has {tree.size} leaves, but {size} were signed")
        need(b64(tree.root()) == root, f"the leaves of {month} do not give the signed root")
        remark = f", accepted by an operator at Unix time {accepted}" if accepted else ""
        print(f"month {month}: as signed at {signed}, size {size}{remark}")
        return line

    def omitted(self, line: Object) -> Iterator[bytes]:
        entries = binary(members(line, ("proof", "entries"))["entries"], "entries")
        need(entries and len(entries) % ENTRY_SIZE == 0, "entries does not hold whole entries")
        for i in range(0, len(entries), ENTRY_SIZE):
            occurred = int.from_bytes(entries[i : i + 8], "big", signed=True) * 1000
            need(not self.start <= occurred < self.end, "an event inside the period is omitted")
            yield entries[i : i + ENTRY_SIZE]

    def event(self, event: Object, index: int) -> bytes:
        """Returns the event's entry."""
        check_members(event)
        ledger = event["ledger"]
        if "format" in ledger:
            need(whole(ledger["format"], "format") == 2, "format is not 2")
            need(self.version != HEADERS[0], "an event in format 2 is under the header of format 1")
        body = body_v2(event, self.keys) if "format" in ledger else body_v1(event, self.keys)
        occurred = self.read_time(event, "occurredAt", 6)
        need(event["storeId"] == self.store, "the event is of another store")
        need(self.start <= occurred < self.end, "the event is outside the period")
        need(whole(ledger["index"], "index") == index, f"the event with index {index} should be here")
        entry = (occurred // 1000).to_bytes(8, "big", signed=True) + uuid(event["eventId"], "eventId") + sha256(body)
        need(b64(entry) == ledger["entry"], f"the fields of event {event['eventId']} do not give its entry")
        self.events += 1
        self.erased += "erasureSeal" in ledger or "removal" in ledger
        return entry


def read_keys(argument: str) -> list[Key]:
    try:
        is_key = re.fullmatch(r"\S+\+[0-9a-f]{8}\+\S{44}", argument.strip())
        texts = (argument if is_key else Path(argument).read_text(encoding="utf-8-sig")).split()
        need(texts, "the file is empty")
        return [Key(text) for text in texts]
    except (OSError, ValueError) as error:
        # The argument is left out, in case it is a private key.
        reason = error.strerror if isinstance(error, OSError) else error
        raise CannotCheck(f"--public-key is not a public key or a file of them: {reason}") from error


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", help="an export with proof, gzipped or not")
    parser.add_argument("--public-key", action="append", required=True, help="a key or its file; repeat for more")
    args = parser.parse_args()
    try:
        export = Export(args.file, [key for argument in args.public_key for key in read_keys(argument)])
        try:
            export.check()
        except (ValueError, EOFError, gzip.BadGzipFile, zlib.error) as error:
            print(f"NOT INTACT: line {export.line_number}: {error}")
            return 1
    except (CannotCheck, OSError, MemoryError) as error:
        print(f"could not check: {str(error) or 'out of memory'}")
        return 2
    print(f"intact: {export.events} events, of which {export.erased} lost fields under a seal")
    return 0


if __name__ == "__main__":
    sys.exit(main())
